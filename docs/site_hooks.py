"""What MkDocs needs to make a site of pages that are written to be read in the repository."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")  # The path of a link within the repository.
_NAMES = re.compile(r"(?m)^ +[*\w]+(, [*\w]+)+:")  # Arguments that share a description.


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the home page, and the files outside ``docs/`` that pages link to."""
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))

    def site_path(target: Path) -> str:
        if target == ROOT / "README.md":
            return "index.md"
        if target.is_relative_to(DOCS):
            return target.relative_to(DOCS).as_posix()
        suffix = "" if target.suffix == ".ipynb" else ".txt"  # So that a browser shows it.
        path = f"source/{target.relative_to(ROOT).as_posix()}{suffix}"
        if target.is_file() and files.get_file_from_path(path) is None:
            files.append(File.generated(config, path, abs_src_path=str(target)))
        return path

    for page in files.documentation_pages():
        folder = ROOT if page.src_uri == "index.md" else DOCS
        page.content_string = _LINK.sub(
            lambda link, folder=folder: site_path((folder / link[0]).resolve()), page.content_string
        )
    return files


class PublicDocstrings(griffe.Extension):
    """Fit our docstrings to griffe's parser, and leave out the members marked "Internal:"."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
            # What precedes the first colon of a result would be taken for its type,
            text = re.sub(r"(?m)^(Returns:\n +)", r"\1: ", text)
            # and so would all but the first name of "a, b: ...".
            obj.docstring.value = _NAMES.sub(lambda names: names[0].replace(", ", ",\xa0"), text)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        for name, member in list(cls.members.items()):
            if member.docstring and member.docstring.value.startswith("Internal:"):
                cls.del_member(name)
