"""Write tables into the manual."""

from pathlib import Path

Table = list[list[str]]


def as_markdown(rows: Table) -> str:
    """Format a header and its rows as a table."""
    header, *body = rows
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *body])


def put(manual: Path, name: str, table: str) -> None:
    """Write a table between the two markers of that name, on whichever page has them."""
    opening, closing = f"<!-- {name} -->\n", f"<!-- /{name} -->\n"
    for page in manual.rglob("*.md"):
        before, found, rest = page.read_text().partition(opening)
        if found:
            page.write_text(f"{before}{opening}{table}\n{rest[rest.index(closing) :]}")
            return
    print(f"The manual does not show this table: no page has {opening}", end="")
