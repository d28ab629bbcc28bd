"""A project's one spelling. The filter and `ingest` must agree on which views share a cell."""


def project_name(text: str) -> str:
    """`www.Example.org` and `example.org` are both `example`, as in Wikimedia's tables."""
    return text.strip().casefold().removeprefix("www.").removesuffix(".org")
