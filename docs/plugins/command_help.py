"""A MkDocs hook that puts the command's own help in the page of its options."""

import io
from contextlib import redirect_stdout, suppress
from typing import Any

from modulopt.cli.main import main

_MARK = "<!-- help -->"
_COMMANDS = "", "init", "run", "tell", "status", "result", "resume", "config"


def _section(command: str) -> str:
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        main([*command.split(), "--help"])
    text = printed.getvalue()
    if command:  # the exit codes are the same for all
        text = text.partition("\nexit codes:")[0]
    return f"## modulopt {command}\n\n```text\n{text}```\n"


def on_page_markdown(markdown: str, **_: Any) -> str:
    if _MARK not in markdown:
        return markdown
    return markdown.replace(_MARK, "\n".join(map(_section, _COMMANDS)))
