"""The columns that identify a page and a cell."""

PAGE = ["project", "page_id"]
CELL = [*PAGE, "country"]
