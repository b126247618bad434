#!/bin/sh
# Drives the C model beside this file, in the current directory. A source is never negative.
set -e
cc -O2 -o heat_source "$(dirname "$0")/heat_source.c"
echo '20*0.0' > x0.txt
modulopt init rod x0.txt --lower 0
modulopt run rod -- ./heat_source '{x}' '{f}' '{g}'
modulopt result rod --x source.txt
