"""The one rule for terms so large that doubles would lose the others beside them.

A state's *loss* in a term is how far the term's log weight there falls short of its best. A huge
term is harmless if some state loses nothing to it or to any other, since all of them then act as
hard constraints. If they conflict, every state pays a huge loss, whose rounding hides the small
terms. So a model is refused if its likely states lose more than `MOST_LOSS`. A single draw settles
which case holds, for every method.
"""

MOST_LOSS = 1e8  # which a double holds to within 1e-8


class Imprecise(ValueError):
    """Raised when a model's huge terms conflict, so that doubles would lose its small ones."""


def check_loss(loss: float) -> None:
    if loss > MOST_LOSS:
        raise Imprecise(
            f"log weights of about {loss:.0e} conflict in every state, and doubles would lose the "
            "smaller terms; 1e3 already acts as a hard constraint"
        )
