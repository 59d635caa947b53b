"""The utility function behind pyblp results, read from their public attributes.

pyblp gives Jacobians only at observed prices, so utility is rebuilt here from the estimates.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array
from marketlab.numerics.expressions import calculate


def _logistic(x: Array) -> Array:
    from scipy.special import expit

    return expit(x)


_TRANSFORMS: dict[str, Any] = {"linear": lambda x: x, "log": np.exp, "logit": _logistic}


@dataclass(frozen=True)
class PriceTerm:
    """A column of X1 (`random` is False) or X2 that involves price."""

    random: bool
    index: int
    expression: str
    variables: dict[str, Array]

    def evaluate(self, rows: Array, prices: Array) -> tuple[Array, Array]:
        """Return its value and its derivative in price, which a complex step gives exactly."""
        step = 1e-30 * prices
        values = {name: column[rows] for name, column in self.variables.items()}
        values["prices"] = prices + 1j * step
        result = calculate(self.expression, values.__getitem__)
        return result.real, result.imag / step


@dataclass(frozen=True)
class Parameters:
    sigma: Array
    pi: Array
    rho: Array
    beta: Array


class PyBLPModel:
    """Everything is in pyblp's own order of rows."""

    def __init__(self, results: Any) -> None:
        if hasattr(results, "problem") and hasattr(results, "beta_labels"):
            economy, source, data = results.problem, results, results.problem.products
        elif hasattr(results, "simulation") and hasattr(results, "product_data"):
            economy, source, data = results.simulation, results.simulation, results.product_data
        else:
            raise SpecificationError(
                "PyBLPDemand needs the results of Problem.solve or Simulation.replace_endogenous, "
                f"not {type(results).__name__}."
            )
        products, self.agents = economy.products, economy.agents
        self.prices, self.shares = (np.array(data[name]).ravel() for name in ("prices", "shares"))
        self.market_ids = np.array(products.market_ids).ravel()
        self._agents_by_market = (
            pd.Series(0, self.agents.market_ids.ravel()).groupby(level=0).indices
        )
        self.delta = np.array(results.delta).ravel()
        self.scale, self.rc_types = economy.epsilon_scale, economy.rc_types
        self.parameters = Parameters(source.sigma, source.pi, source.rho, source.beta)
        self.nests = np.zeros(len(self.prices), dtype=int)
        if source.rho.size:
            codes = {nest: code for code, nest in enumerate(economy.unique_nesting_ids)}
            self.nests = np.array([codes[nest] for nest in products.nesting_ids.ravel()])

        # Short of a node for each column of sigma, pyblp skips the columns fixed at zero.
        bounds = getattr(source, "sigma_bounds", ())
        in_use = np.any([source.sigma, *bounds], axis=(0, 1))
        enough = self.agents.nodes.shape[1] == len(source.sigma)
        self._columns_with_nodes = np.flatnonzero(in_use | enough)

        self.terms = [*_price_terms(products, "X1"), *_price_terms(products, "X2")]
        if not self.terms:
            raise SpecificationError("Prices do not enter the pyblp model's utility.")
        self.characteristics = np.array(products.X2, dtype=float)
        for term in self.terms:
            if term.random:
                values = term.evaluate(np.arange(len(self.prices)), self.prices)[0]
                self.characteristics[:, term.index] = values

    @property
    def varies_by_product(self) -> bool:
        """Whether agents have data on particular products, which then belong to their market."""
        return bool(self.agents.demographics.ndim > 2 or self.agents.availability.size)

    def agent_rows(self, row: int) -> Array:
        return self._agents_by_market[self.market_ids[row]]

    def coefficients(self, parameters: Parameters, agents: Any, slots: Array) -> Array:
        """Random coefficients by characteristic, product and agent.

        The product axis has length 1 unless demographics vary by product. `slots` are the
        products' positions within their pyblp market.
        """
        sigma, pi = parameters.sigma, parameters.pi
        values = np.zeros((len(sigma), 1, len(agents)))
        if sigma.any():
            used = self._columns_with_nodes
            values += (sigma[:, used] @ agents.nodes[:, : len(used)].T)[:, None]
        if pi.size and agents.demographics.ndim == 2:
            values += (pi @ agents.demographics.T)[:, None]
        elif pi.size:
            values = values + np.einsum("kd,idj->kji", pi, agents.demographics[:, :, slots])
        for index, kind in enumerate(self.rc_types):
            values[index] = _TRANSFORMS[kind](values[index])
        return values


def _price_terms(products: Any, matrix: str) -> list[PriceTerm]:
    # pyblp keeps the columns' formulas as the field's title, and does not document it.
    field = products.dtype.fields[matrix]
    columns = field[2] if len(field) > 2 else ()
    if len(columns) != products[matrix].shape[1]:
        raise SpecificationError(
            f"The formulas of {matrix} cannot be read from these pyblp results, so neither can "
            "the way that price enters. The manual's installation page lists the tested releases."
        )
    terms = []
    for index, column in enumerate(columns):
        expression, variables = str(column), {}
        if not re.search(r"\bprices\b", expression):
            continue
        # Indicators have names such as region['US'], which arithmetic cannot parse.
        for number, name in enumerate(products.dtype.names):
            if "[" in name and name in expression:
                expression = re.sub(rf"(?<!\w){re.escape(name)}", f"_{number}", expression)
                variables[f"_{number}"] = np.array(products[name], dtype=float).ravel()
        for name in set(re.findall(r"[A-Za-z_]\w*", expression)) & set(products.dtype.names):
            variables[name] = np.array(products[name], dtype=float).ravel()
        terms.append(PriceTerm(matrix == "X2", index, expression, variables))
    return terms
