"""The sampler against OpenDP's, on one core."""

from fractions import Fraction
from functools import partial
from timeit import timeit

from dp_pageviews.privacy.sampler import DiscreteGaussian, TwoSidedGeometric, sample

BLOCK, BLOCKS, THEIRS = 400_000, 250, 50_000


def time_samplers():
    import opendp.prelude as dp

    dp.enable_features("contrib")
    integers = dp.vector_domain(dp.atom_domain(T=int))
    l1, l2 = dp.l1_distance(T=int), dp.l2_distance(T=int)
    for noise, theirs in (
        (DiscreteGaussian(Fraction(1000, 3)), dp.m.make_gaussian(integers, l2, (1000 / 3) ** 0.5)),
        (TwoSidedGeometric(Fraction(30)), dp.m.make_laplace(integers, l1, 30.0)),
        (TwoSidedGeometric(Fraction(300)), dp.m.make_laplace(integers, l1, 300.0)),
    ):
        # Building the tables is part of the time.
        ours = timeit(partial(sample, noise, BLOCK), number=BLOCKS) / (BLOCK * BLOCKS)
        opendp = timeit(partial(theirs, [0] * THEIRS), number=1) / THEIRS
        print(f"{noise}: {ours * 1e9:.1f} ns a cell; OpenDP {opendp * 1e9:,.0f} ns", flush=True)
