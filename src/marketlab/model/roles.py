"""Which column plays which part in a Market."""

from collections.abc import Collection, Mapping

from marketlab.errors import DataError, listing

# The names tried, in order, for a part that the user did not assign. The first is pyblp's.
_USUAL = {
    "market": ("market_ids", "market"),
    "firm": ("firm_ids", "firm"),
    "product": ("product_ids", "product"),
    "price": ("prices", "price"),
    "share": ("shares", "share"),
}


def assign_roles(columns: Collection[str], given: Mapping[str, str | None]) -> dict[str, str]:
    """Complete the user's assignment of columns, and check that nothing essential is absent."""
    roles = {role: name for role, name in given.items() if name is not None}
    settled = set(roles)
    if settled & {"destination", "period"}:
        settled.add("market")
    if {"quantity", "size"} <= settled:
        settled.add("share")
    for role, names in _USUAL.items():
        found = [name for name in names if name in columns and name not in roles.values()]
        if role not in settled and found:
            roles[role] = found[0]

    def need(present: bool, what: str, remedy: str) -> None:
        if not present:
            raise DataError(
                f"The table does not say {what}. {remedy} The columns are {listing(columns, 40)}."
            )

    need(
        bool(roles.keys() & {"market", "destination", "period"}),
        "which market each row is in",
        "Name the column with market=, or with destination= and period=.",
    )
    need(
        "firm" in roles,
        "which firm owns each product",
        "Name the column with firm=. For single-product firms, name the product column.",
    )
    need("price" in roles, "what each product's price is", "Name the column with price=.")
    need(
        "share" in roles or {"quantity", "size"} <= roles.keys(),
        "what share of the potential market each product has",
        "Name the columns with quantity= and size=, or with share=.",
    )
    return roles
