"""The frozen samples of each format version. Every release must open them: never remake one."""

import json
import shutil
from pathlib import Path

import pytest


class Samples:
    def __init__(self, version):
        self.folder = Path(__file__).parents[1] / "data" / f"v{version}"

    def expected(self, name):
        return json.loads((self.folder / "expected.json").read_text())[name]

    def fixture(self):
        """Run each test of a module in a copy of the folder."""

        @pytest.fixture(autouse=True)
        def on_a_copy(tmp_path, monkeypatch):
            monkeypatch.chdir(shutil.copytree(self.folder, tmp_path / "samples"))

        return on_a_copy
