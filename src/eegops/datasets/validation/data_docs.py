"""The Data Docs site: a page for each validation, and an index.

Great Expectations renders the results. Its own frame around them loads scripts, styles and a
logo from other hosts, and is blank without them, so `data_docs.j2` takes its place.
"""

import html
import re
from functools import wraps
from pathlib import Path
from typing import Any
from urllib.parse import quote

from eegops.datasets.validation.expectations import ValidationResult
from eegops.files import atomic_file
from eegops.workspace import Workspace

_TEMPLATE = "data_docs.j2"
_OUTCOME = re.compile(r'<meta name="outcome" content="([^"]*)">')


def index_path(workspace: Workspace) -> Path:
    return workspace.data_docs / "index.html"


def has_page(workspace: Workspace, dataset: str, kind: str, key: str) -> bool:
    """Return whether the site has a page for the validation with this cache `key`."""
    page = _page_path(workspace, dataset, kind)
    return index_path(workspace).is_file() and page.is_file() and key.encode() in page.read_bytes()


def write_page(
    workspace: Workspace,
    dataset: str,
    kind: str,
    key: str,
    validation: ValidationResult,
    simulated: bool,
) -> None:
    """Write the page of a validation, whose `kind` is "recordings" or "windows", and the index."""
    from great_expectations.render import RenderedDocumentContent
    from great_expectations.render.renderer import ValidationResultsPageRenderer

    view = _view()
    document = ValidationResultsPageRenderer().render(validation.result)
    outcome = "Failed" if validation.problems else "Passed"
    if validation.warnings and not validation.problems:
        outcome += ", with warnings"
    content = view.render(
        # The first section calls a run with mere warnings a failure, so ours replaces it.
        RenderedDocumentContent(document.sections[1:]),
        template=_TEMPLATE,
        title=f"{dataset}: {kind}",
        key=key,
        outcome=outcome,
        simulated=simulated,
        problems=validation.problems,
        warnings=validation.warnings,
    )
    with workspace.lock("writing the Data Docs"):
        _write(_page_path(workspace, dataset, kind), content)
        pages = [_link(page) for page in sorted(workspace.data_docs.glob("[!.]*.*.html"))]
        index = view.render(RenderedDocumentContent([]), _TEMPLATE, title="Data Docs", pages=pages)
        _write(index_path(workspace), index)


def _view() -> Any:
    from great_expectations.render.view import DefaultJinjaPageView

    view = DefaultJinjaPageView(custom_views_directory=Path(__file__).parent)

    @wraps(view.render_content_block)  # this carries over its request for Jinja's context
    def render_block(context: Any, block: Any, *arguments: Any, **options: Any) -> Any:
        return view.render_content_block(context, _escape(block), *arguments, **options)

    view.env.filters["render_content_block"] = render_block
    return view


def _escape(block: Any) -> Any:
    """Escape a table's plain cells, which hold users' text but are rendered as HTML."""
    if isinstance(block, list):
        return [_escape(part) for part in block]
    return html.escape(block) if isinstance(block, str) else block


def _link(page: Path) -> dict[str, Any]:
    dataset, _, kind = page.stem.rpartition(".")
    match = _OUTCOME.search(page.read_text(encoding="utf-8", errors="replace"))
    outcome = html.unescape(match[1]) if match else ""
    return {"href": quote(page.name), "dataset": dataset, "kind": kind, "outcome": outcome}


def _page_path(workspace: Workspace, dataset: str, kind: str) -> Path:
    return workspace.data_docs / f"{dataset}.{kind}.html"


def _write(path: Path, content: str) -> None:
    with atomic_file(path) as draft:
        draft.write_text(content, encoding="utf-8", errors="replace")
