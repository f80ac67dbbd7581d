"""The Data Docs site: a page for each verdict of Great Expectations, and a first page.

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

_OUTCOME = re.compile(r'<meta name="outcome" content="([^"]*)">')


def home(workspace: Workspace) -> Path:
    return workspace.data_docs / "index.html"


def has_page(workspace: Workspace, dataset: str, kind: str, key: str) -> bool:
    page = _page(workspace, dataset, kind)
    return home(workspace).is_file() and page.is_file() and key.encode() in page.read_bytes()


def write_page(
    workspace: Workspace,
    dataset: str,
    kind: str,
    key: str,
    verdict: ValidationResult,
    simulated: bool,
) -> None:
    from great_expectations.render import RenderedDocumentContent
    from great_expectations.render.renderer import ValidationResultsPageRenderer

    view = _view()
    document = ValidationResultsPageRenderer().render(verdict.result)
    outcome = "Failed" if verdict.problems else "Passed"
    content = view.render(
        # The first section calls a run with mere warnings a failure, so ours replaces it.
        RenderedDocumentContent(document.sections[1:]),
        template="data_docs.j2",
        title=f"{dataset}: {kind}",
        key=key,
        outcome=outcome + (", with warnings" if verdict.warnings and not verdict.problems else ""),
        simulated=simulated,
        problems=verdict.problems,
        warnings=verdict.warnings,
    )
    with workspace.lock("writing the Data Docs"):
        _write(_page(workspace, dataset, kind), content)
        pages = [_link(page) for page in sorted(workspace.data_docs.glob("[!.]*.*.html"))]
        first = view.render(
            RenderedDocumentContent([]), "data_docs.j2", title="Data Docs", pages=pages
        )
        _write(home(workspace), first)


def _view() -> Any:
    from great_expectations.render.view import DefaultJinjaPageView

    view = DefaultJinjaPageView(custom_views_directory=Path(__file__).parent)

    @wraps(view.render_content_block)  # this carries over its request for Jinja's context
    def render_block(context: Any, block: Any, *arguments: Any, **options: Any) -> Any:
        return view.render_content_block(context, _as_text(block), *arguments, **options)

    view.env.filters["render_content_block"] = render_block
    return view


def _as_text(block: Any) -> Any:
    """Great Expectations takes a table's plain cells for HTML, and they hold users' names."""
    if isinstance(block, list):
        return [_as_text(part) for part in block]
    return html.escape(block) if isinstance(block, str) else block


def _link(page: Path) -> dict[str, Any]:
    dataset, _, kind = page.stem.rpartition(".")
    outcome = _OUTCOME.search(page.read_text(encoding="utf-8", errors="replace"))
    return {
        "href": quote(page.name),
        "dataset": dataset,
        "kind": kind,
        "outcome": html.unescape(outcome[1]) if outcome else "",
    }


def _page(workspace: Workspace, dataset: str, kind: str) -> Path:
    return workspace.data_docs / f"{dataset}.{kind}.html"


def _write(path: Path, content: str) -> None:
    with atomic_file(path) as draft:
        draft.write_text(content, encoding="utf-8", errors="replace")
