"""The lasting cookie, and seeded Cookie headers for fuzzing the parsers."""

LASTING = "dp_pageviews_ok=1"

_PIECES = [
    *("dp_pageviews", "dp_pageviews=", "=", ";", "; ", ",", " ", "\t", '"', ".", "..", "x", "1."),
    *("99991231", "00000000", "ffff", "%s%n", "\\", "a=b", "\xa0", "\x85", "\xff", "0" * 420),
    *("_ok", LASTING),
]


def mutated_headers(rng, genuine_values, number):
    """Each has up to three daily cookies among others, and then up to four random edits."""
    for _ in range(number):
        cookies = [f"dp_pageviews={rng.choice(genuine_values)}" for _ in range(rng.randint(1, 3))]
        cookies += rng.sample(["a=1", "theme=dark", "xdp_pageviews=1", ""], rng.randint(0, 3))
        cookies += [LASTING] * rng.randint(0, 2)
        rng.shuffle(cookies)
        header = rng.choice(["; ", ";", ","]).join(cookies)
        for _ in range(rng.randint(0, 4)):
            start = rng.randint(0, len(header))
            piece = rng.choice(_PIECES) * rng.choice([0, 1, 1, 1, 2, 200])
            header = header[:start] + piece + header[start + rng.choice([0, 0, 1, 4, 30]) :]
        yield header[:7000].strip(" \t")
