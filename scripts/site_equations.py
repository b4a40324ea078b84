"""A hook for MkDocs: it turns `math` blocks into MathML, which browsers draw with no script."""

import re

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: object) -> str:
    def render(block: re.Match[str]) -> str:
        return f'<div class="math">{convert(block[1], display="block")}</div>'

    return re.sub(r"^```math\n(.*?)\n```$", render, markdown, flags=re.MULTILINE | re.DOTALL)
