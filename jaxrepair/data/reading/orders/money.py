"""Sums of money as accounts write them: with a currency, and with credits in brackets."""

import re

import numpy as np
import pandas as pd

from jaxrepair.data.reading.cells.numerals import normalized, read_plain, read_rewritten
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.wording import quoted

_CODES = (
    "USD EUR GBP JPY CNY RMB INR AUD CAD NZD CHF SEK NOK DKK PLN CZK HUF RON RUB TRY BRL MXN ARS "
    "CLP COP PEN ZAR NGN KES EGP SAR AED QAR ILS KRW SGD HKD TWD THB MYR IDR PHP VND PKR"
)
_CURRENCY = rf"(?i)(?:(?:US|AU?|CA?|NZ|HK|R|S)?\$|[€£¥₹₩₽₺₪₫₱฿₦元円]|zł|Kč|kr\.?|Rs\.?|{_CODES.replace(' ', '|')})"  # noqa: E501
_SIGNS = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "inr": "₹", "rs": "₹"}
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(\{}[0-9]{{3}})+"


def read_money(table: Table, name: str, decimal: str | None) -> np.ndarray:
    """A column's amounts, with NaN where one is missing. They must be in one currency."""
    if (plain := read_plain(table, name, decimal)) is not None:
        return plain
    cells = normalized(table.frame[name])
    text = cells.str.replace(_CURRENCY, "", n=1, regex=True).str.strip()
    priced = (text != cells).to_numpy(bool)
    if priced.any():
        _check_one_currency(table, name, cells, priced)
    # Accounts write zero as a dash beside the currency.
    text = text.mask(priced & (text == "-"), "0").mask(priced & (text == ""), cells)
    text = text.str.replace(r"^\( *([^()+-]*?) *\)$", r"-\1", regex=True)
    text = text.str.replace(r"^([0-9][^+-]*?) ?-$", r"-\1", regex=True)
    text = text.str.replace(r"^([+-]) +", r"\1", regex=True)
    if priced.any() and not decimal:
        # No price has three decimals, so $1,200 is not in doubt as 1,200 would be.
        marked = text[text.str.contains("[.,]")]
        if any(marked.str.fullmatch(_GROUPED.format(mark)).all() for mark in ".,"):
            text = text.str.replace("[.,]", "", regex=True)
    values, unit = read_rewritten(table, name, text, decimal)
    if unit:
        in_units = text.str.contains("[A-Za-z]").to_numpy(bool)
        table.refuse(in_units, name, f"is in {unit}, and so is no cost. Give an amount of money.")
    return values + 0.0


def _check_one_currency(table: Table, name: str, cells: pd.Series, priced: np.ndarray) -> None:
    codes, spellings = pd.factorize(cells[priced].str.replace(r"[-+0-9.,'’() ]", "", regex=True))
    # A cell with other letters in it is refused later, as no number.
    names = [
        _SIGNS.get(each.lower(), each.upper()) if re.fullmatch(_CURRENCY, each) else None
        for each in spellings
    ]
    if first := next(filter(None, names), None):
        other = np.zeros(priced.size, bool)
        other[priced] = np.array([each not in (None, first) for each in names])[codes]
        problem = f"is not in {quoted(first)}, as other costs are. Convert them to one currency."
        table.refuse(other, name, problem)
