"""Pfaffians and perfect matchings, against enumeration and Kaufman's energy law."""

from collections.abc import Iterator

import ftps
from tests.ising import exact
from tests.planar.test_matchings import weighted
from tests.planar.test_pfaffian import glass, matrix_of, random_model
from validation.ising import CRITICAL, Result, tally


def checks(scale: float) -> Iterator[Result]:
    model, numbers = random_model(1, 0.7)
    name, law = (
        "Pfaffians: a planar graph with a pulled face, all states",
        exact.ising_law(*numbers),
    )
    yield tally(name, model, 1e7 * scale, exact.state_numbers, law)
    for shape, beta in (((3, 4), 0.8), ((3, 5), 5)):
        model = glass(shape, beta, signs=beta > 1)
        matrix = matrix_of(len(model.labels), exact.lattice_bonds(shape, True, model.couplings))
        name, law = (
            f"Pfaffians: a glass on a torus at beta {beta}",
            exact.ising_law(matrix, 0, beta),
        )
        yield tally(name, model, 3e6 * scale, exact.state_numbers, law)
    model = ftps.Ising.lattice((48, 48), beta=CRITICAL, method="pfaffian")
    name, law = (
        "Pfaffians: energy of the critical 48x48 torus",
        exact.kaufman_energy_law(48, 48, CRITICAL),
    )
    yield tally(name, model, 2e4 * scale, exact.energy_levels, law)
    for name in ("board", "odd torus", "mixed"):
        matching, known = weighted(name)
        yield tally(
            f"Perfect matchings, {name}", matching, 3e6 * scale, known.numbers, known.chances
        )
