"""Collects the examples of each Markdown page as one test."""

import examples
import pytest


class Examples(pytest.Item):
    def runtest(self):
        examples.run(self.path)

    def repr_failure(self, excinfo, style=None):
        if excinfo.errisinstance(examples.WrongExample):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style="short")

    def reportinfo(self):
        return self.path, 0, f"the examples of {self.path.name}"


class Page(pytest.File):
    def collect(self):
        yield Examples.from_parent(self, name="examples")


def pytest_collect_file(file_path, parent):
    if file_path.suffix == ".md" and examples.has_examples(file_path):
        return Page.from_parent(parent, path=file_path)
