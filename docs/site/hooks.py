"""Makes the site from pages that are written as plain Markdown."""

import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File
from mkdocs.utils import get_relative_url

ROOT = Path(__file__).parents[2]
#: Files beside docs/ that are pages too.
PAGE_OF = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
#: A row of the reference that links a name to its source, and the rest of that row.
ENTRY = re.compile(r"^\| \[`([\w.]+).*?`\]\(\.\./gridsync_plugin/.*?\)(.*)", re.MULTILINE)


def on_files(files, config):
    for source, page in PAGE_OF.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "reference.md":
        markdown = "".join(map(_with_docstrings, re.split(r"(?m)^(?=## )", markdown)))
    folder = "" if page.file.src_uri in PAGE_OF.values() else "docs"
    markdown = re.sub(r"\[([^][]*)\]\(([^):#]+)(#.*?)?\)", lambda m: _link(m, folder), markdown)
    return re.sub(r"(?ms)^```math\n(.*?)^```", _formula, markdown)


def on_page_content(html, page, **_):
    """Link each public name to its entry, but for those in links, headings and listings."""
    names = {name for name, _ in ENTRY.findall((ROOT / "docs/reference.md").read_text("utf-8"))}
    reference = get_relative_url("reference.html", page.url)

    def linked(match):
        name = match["name"] or ""
        entry = name if name in names else name.partition(".")[0]
        if entry not in names:
            return match[0]
        return f'<a href="{reference}#gridsync_plugin.{entry}">{match[0]}</a>'

    skipped, code = r"<(a|pre|h\d|b)\b.*?</\1>", r"<code>(?P<name>[\w.]+)(\([^<]*\))?</code>"
    html = re.sub(f"{skipped}|{code}", linked, html, flags=re.DOTALL)
    # A table's cell escapes its bars, and Python-Markdown keeps the backslash within code.
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), html)


def _with_docstrings(section):
    """Follow a table of the reference with an entry for each row, of its listed methods only."""
    entries = ""
    for name, rest in ENTRY.findall(section):
        options = {"members": re.findall(r"`(\w+)\(", rest), "heading": name, "toc_label": name}
        entries += f"::: gridsync_plugin.{name}\n    options: {options}\n\n"
    # The entries show the signatures, so the table need not.
    table = re.sub(r"(?m)^\| \[`([\w.]+)\(.*?`\]", r"| [`\1`]", section)
    return f"{table}\n{entries}"


def _link(match, folder):
    """Lead to the page of a file. A file that is not on the site keeps only its text."""
    text, target, anchor = match.groups("")
    path = posixpath.normpath(posixpath.join(folder, target))
    if path in PAGE_OF or path.startswith("docs/"):
        return f"[{text}]({PAGE_OF.get(path, path.removeprefix('docs/'))}{anchor})"
    if not (ROOT / path).exists():
        raise PluginError(f"The link {match[0]} leads nowhere.")
    return text


def _formula(match):
    """Browsers draw MathML by themselves, so a formula needs no script."""
    mathml = convert(match[1], display="block")
    # As an operator, a name such as sin gets the space around it that it has in print.
    mathml = re.sub(r"<mi>([a-z]{3,})</mi>", r'<mo lspace="0.2em" rspace="0.15em">\1</mo>', mathml)
    return f'<div class="formula">{mathml}</div>'
