"""Text in the cells of a table that a spreadsheet may open."""

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """Put an apostrophe before a cell that starts like a formula, which a spreadsheet would run."""
    return f"'{cell}" if cell.startswith(_FORMULA) else cell


def as_written(cell: str) -> str:
    """The inverse of ``as_text``."""
    return cell[1:] if cell[:1] == "'" and cell.startswith(_FORMULA, 1) else cell
