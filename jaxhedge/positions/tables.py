"""Between a deal file's tables of a market and the keys that the model takes."""

import itertools
from collections.abc import Mapping
from typing import Any

from jaxhedge.files.deal.read import correlations
from jaxhedge.files.deal.schema import (
    AssetTable,
    DealFile,
    IndexTable,
    MatrixTable,
    ShockTable,
    SmileTable,
)
from jaxhedge.files.deal.write import plain
from jaxhedge.loading.legs import given_terms
from jaxhedge.loading.market import in_order
from jaxhedge.loading.save import file_keys
from jaxhedge.model.curves import as_term
from jaxhedge.model.smiles import as_smiles
from jaxhedge.past.events import Keys
from jaxhedge.past.market import MarketKeys


def market_tables(market: MarketKeys) -> dict[str, Any]:
    """A market as the tables of a deal file."""

    def tables(kind: Any, members: Mapping[str, Keys]) -> dict[str, Any]:
        def table(keys: Keys) -> Any:
            found = plain(file_keys(keys))
            smiles = [SmileTable.model_construct(**x) for x in found.get("smile", ())]
            own = {"smile": smiles} if smiles else {}
            own |= {"dividends": []} if keys.get("dividends", True) is None else {}
            own |= {"history": keys["history"]} if "history" in keys else {}
            return kind.model_construct(**found | own)

        return {name: table(keys) for name, keys in members.items()}

    correlation: dict[str, dict[str, float]] = {}
    for pair, value in market.correlation.items():
        correlation.setdefault(min(pair), {})[max(pair)] = value
    return {
        "rate": plain(file_keys(market.rate)),
        "assets": tables(AssetTable, market.assets),
        "indices": tables(IndexTable, market.indices),
        "shocks": tables(ShockTable, market.shocks),
        "correlation": correlation,
    }


def correlation_pairs(file: DealFile) -> dict[frozenset[str], float]:
    given = correlations(file)
    if isinstance(given, MatrixTable):
        names, rows = given.names, in_order(given, given.names, set())
        places = itertools.combinations(range(len(names)), 2)
        given = {(names[i], names[j]): rows[i][j] for i, j in places}
    return {frozenset(pair): x for pair, x in given.items() if pair[0] != pair[1]}


def model_keys(file: DealFile, key: str, table: Any) -> Keys:
    """A table's keys as the model holds them, and its history as it is."""
    keys = given_terms(file, key, table)
    for name, value in keys.items():
        if name == "smile":
            keys[name] = as_smiles(f"{key}.smile", value)
        elif isinstance(value, list) and name != "hazard_from":
            keys[name] = as_term(f"{key}.{name}", value)
    return keys | ({"history": table.history} if getattr(table, "history", None) else {})
