"""A dimod sampler whose reads are exact Boltzmann draws."""

import numbers
import re
from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ftps._discrete.methods.choice import METHODS
from ftps._runtime import validate
from ftps._runtime.run import BudgetExceeded
from ftps.ising import Ising

try:
    import dimod
except ImportError as error:
    raise ImportError(
        "ftps.dimod needs dimod, which the extra ftps-sampling[dimod] brings: run "
        "`pip install '.[dimod]'` in the checkout, or `pip install dimod`"
    ) from error

__all__ = ["PerfectSampler"]

_CALL_OPTIONS = ("offset", "workers", "max_steps", "timeout", "progress")


class PerfectSampler(dimod.Sampler):  # type: ignore[misc]
    r"""A dimod sampler whose reads are independent, exact Boltzmann draws.

    With E the energy of a binary quadratic model, a read has chance

    .. math:: P(x) \propto \exp(-\beta E(x)).

    So a ferromagnet has J < 0 here, as everywhere in dimod, and J > 0 in `ftps.Ising`, which makes
    the draws and describes the methods.

    Examples
    --------
    >>> from ftps.dimod import PerfectSampler
    >>> reads = PerfectSampler().sample_ising({}, {("a", "b"): -20}, num_reads=3, seed=1)
    >>> reads.record.energy.tolist()
    [-20.0, -20.0, -20.0]
    """

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The keywords of `sample`, with the properties that bear on each."""
        plain: dict[str, list[str]] = {
            name: [] for name in ("num_reads", "beta", "seed", *_CALL_OPTIONS)
        }
        return {**plain, "method": ["methods"]}

    @property
    def properties(self) -> dict[str, Any]:
        """Under the key "methods", the values that the ``method`` of `sample` takes."""
        return {"methods": METHODS}

    def sample(
        self,
        bqm: Any,
        num_reads: int = 1,
        beta: float = 1.0,
        seed: Any = None,
        *,
        method: str = "auto",
        offset: int = 0,
        workers: int | Executor = 1,
        max_steps: int | None = None,
        timeout: float | None = None,
        progress: bool = False,
        **unknown: Any,
    ) -> Any:
        """Draw exact reads of a binary quadratic model.

        Parameters
        ----------
        bqm : dimod.BinaryQuadraticModel
            The model.
        num_reads : int, optional
            The number of draws.
        beta : float, optional
            The inverse temperature.
        seed : optional
            The ``rng`` of `ftps.Sampler.sample`.
        method : str, optional
            As for `ftps.Ising`.
        offset, workers, max_steps, timeout, progress
            As for `ftps.Sampler.sample`.
        **unknown
            Ignored with a warning, as in dimod.

        Returns
        -------
        dimod.SampleSet
            A row for each read, in the order drawn. It has the model's labels and vartype, and
            energies that include its offset. Its ``info`` holds "beta" and the "method" that ran.

        Raises
        ------
        TypeError
            If `bqm` is not a binary quadratic model.
        BudgetExceeded
            Past `max_steps` or `timeout`. It keeps the finished reads, as an array.

        Examples
        --------
        >>> import dimod
        >>> from ftps.dimod import PerfectSampler
        >>> bqm = dimod.BinaryQuadraticModel({"a": 1}, {("a", "b"): -2}, 0, "BINARY")
        >>> reads = PerfectSampler().sample(bqm, num_reads=100, beta=0.5, seed=1)
        >>> reads.record.sample.shape, reads.info["beta"]
        ((100, 2), 0.5)
        """
        self.remove_unknown_kwargs(**unknown)
        if not isinstance(bqm, dimod.BinaryQuadraticModel):
            raise TypeError(f"bqm must be a dimod.BinaryQuadraticModel, got {type(bqm).__name__}")
        num_reads = validate.integer("num_reads", num_reads, low=0)
        labels = list(bqm.variables)
        # Variables and couplings go in an order that does not depend on how bqm was built.
        order = sorted(range(len(labels)), key=lambda index: _rank(labels[index]))
        places = np.argsort(np.array(order, np.intp))
        linear, (rows, columns, quadratic), _ = bqm.to_numpy_vectors([labels[i] for i in order])
        edges = np.sort(np.stack([rows, columns], axis=1), axis=1)
        by_edge = np.lexsort(edges.T[::-1])
        # A model needs a node, so one stands in for an empty bqm, and is dropped below.
        model = Ising.from_edges(
            edges[by_edge],
            -validate.real_array("the quadratic biases of bqm", quadratic)[by_edge],
            -validate.real_array("the linear biases of bqm", linear) if labels else 0.0,
            n=max(len(labels), 1),
            beta=beta,
            values=sorted(bqm.vartype.value),
            method=method,
        )
        try:
            draws = model.sample(
                num_reads,
                rng=seed,
                offset=offset,
                workers=workers,
                max_steps=max_steps,
                timeout=timeout,
                progress=progress,
            )
        except BudgetExceeded as error:
            error.partial = replace(error.partial, samples=error.partial.samples[:, places])
            raise
        reads = draws.take(places, axis=1), labels
        return dimod.SampleSet.from_samples(
            reads,
            bqm.vartype,
            bqm.energies(reads) if labels else np.full(num_reads, float(bqm.offset)),
            info={"beta": float(beta), "method": model.method},
            sort_labels=False,
        )


def _rank(label: Hashable) -> tuple[Any, ...]:
    """A sort key for labels of any types, which equal labels such as 1 and 1.0 share."""
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if isinstance(label, str):
        return 0, label
    if isinstance(label, int | numbers.Number):
        return 1, label
    if isinstance(label, tuple):
        return 2, [_rank(each) for each in label]
    if isinstance(label, frozenset):
        return 3, sorted(map(_rank, label))
    # An address or a hash may change from run to run, so the hash only settles ties.
    text = repr(label)
    if " at 0x" in text:
        text = re.sub(" at 0x[0-9a-fA-F]+", "", text + repr(getattr(label, "__dict__", "")))
    return 4, type(label).__qualname__, text, hash(label)
