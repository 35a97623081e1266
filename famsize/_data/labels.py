"""The labels of parity classes, such as "None", "5-9" and "thirteen or more"."""

from __future__ import annotations

import re
import unicodedata
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

#: The smallest and the largest count in a class. The largest may be infinite.
Bounds = tuple[float, float]
_LONGEST_LABEL = 80
# From 0 to 20 in English, French, Spanish, Portuguese, German and Italian.
_NUMBER_WORDS = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen "
    "fourteen fifteen sixteen seventeen eighteen nineteen twenty",
    "zero un/une deux trois quatre cinq six sept huit neuf dix onze douze treize "
    "quatorze quinze seize dix-sept dix-huit dix-neuf vingt",
    "cero un/uno/una dos tres cuatro cinco seis siete ocho nueve diez once doce trece "
    "catorce quince dieciseis diecisiete dieciocho diecinueve veinte",
    "zero um/uma dois/duas tres quatro cinco seis sete oito nove dez onze doze treze "
    "catorze/quatorze quinze dezesseis/dezasseis dezessete/dezassete dezoito "
    "dezenove/dezanove vinte",
    "null ein/eins/eine/einem zwei drei vier funf/fuenf sechs sieben acht neun zehn "
    "elf zwolf/zwoelf dreizehn vierzehn funfzehn/fuenfzehn sechzehn siebzehn achtzehn "
    "neunzehn zwanzig",
    "zero un/uno/una due tre quattro cinque sei sette otto nove dieci undici dodici "
    "tredici quattordici quindici sedici diciassette diciotto diciannove venti",
)
_NUMERALS = {
    word: str(size)
    for language in _NUMBER_WORDS
    for size, words in enumerate(language.split())
    for word in words.split("/")
}
_WORD = re.compile("dix-(?:sept|huit|neuf)|[a-z]+")
# These two number words are also months, as when a spreadsheet makes a date of 5-9.
_DATE = re.compile(r"\d+[-/. ]+(sept|dez)\.?|(sept|dez)[-/. ]+\d+")
_SUPERSCRIPTS = re.compile("[\u00b9\u00b2\u00b3\u2070-\u2079]")
_SYMBOLS = str.maketrans(
    {"\u2265": ">=", "\u2264": "<=", "&": " and ", "_": " ", "\u2019": "'"}
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
)
_CHILDREN = (
    r"child(ren)?|kids?|(live )?births?|enfants?|hij[oa]s?|filh[oa]s?|kind(ern?)?"
    r"|figlio?"
)
_BORN = r"( (ever )?born( alive)?| nacid[oa]s?( viv[oa]s?)?| nes?( vivants?)?)?"
_UNIT = re.compile(rf"(?<![a-z])({_CHILDREN}){_BORN}\b|^parity\b")
_NONE = re.compile(
    r"none|nil|childless( women| couples)?|never (given|gave) birth"
    r"|aucune?|ningun[oa]?|nenhuma?|keine?s?|nessun[oa]?|kinderlos"
    r"|(no|without|aucun|sans|sin|ningun|sem|nenhum|keine?|ohne|nessun|senza)"
    rf" ({_CHILDREN}){_BORN}"
)
_NO_ANSWER = (
    r"n\.?/?[as]\.?|d\.?/?k\.?|missing|refus(ed|al|e)?|no (answer|response|reply)"
    r"|(refus|declin|object|prefer)\w* (not )?to (say|answer|state|respond)\w*"
    r"|un(known|stated|specified|declared)|non-? ?(response|reponse)"
    r"|do(es)?(n'?t| not) (know|remember)|non-? ?numeric( response| answer)?"
    r"|not (stated|known|reported|specified|declared|recorded|available|given"
    r"|answered|ascertained|elsewhere included)|response unidentifiable|inconsistent"
    r"|non (declare|precise|indicato)e?s?|inconnue?s?|ne sait pas|nsp|manquante?"
    r"|no (especifica|declara)d[oa]s?|no (sabe|responde)|ignorad[oa]s?"
    r"|sem declaracao|nao sabe|(ohne|keine) angaben?|unbekannt|weiss nicht|non so"
)
_MISSING = re.compile(
    rf"|\.|nan|<na>|null|unk|\(blank\)|({_NO_ANSWER})((,| or| ?/)? ?({_NO_ANSWER}))?"
)
# A total has no digits, since "Total 5+" may be the only row for that class.
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?total[se]?\b\D*|sum|ensemble|(ins)?gesamt|zusammen|summe"
    r"|all( (women|mothers|families|couples|households|sizes|parities|classes))?"
)
_MORE = (
    r"(?:\+|plus|(?:or|and) (?:more|over|above|up|higher)"
    r"|(?:et|ou) (?:plus|\+)|[oy] mas|(?:ou|e) mais|(?:und|oder) mehr|[oe] piu)"
)
_ABOVE = r"(?:>|more than|over|above|(?:plus|mas|mais) de|mehr als|piu di)"
_FEWER = r"(?:or|and) (?:fewer|less|under|below)"
_RANGE = re.compile(r"(?:d[ea] )?(\d+) ?(?:-|to|a|bis) ?(\d+)")
_PAIR = re.compile(r"(\d+) (?:and|or|et|ou|y|o|u|e|und|oder) (\d+)")
# Each pattern captures one number n, and its function returns the class bounds.
_CLASSES = [
    (re.compile(r"(-?\d+(?:\.\d+)?)"), lambda n: (n, n)),
    (re.compile(rf"(\d+) ?{_MORE}"), lambda n: (n, np.inf)),
    (re.compile(r"(?:>=|ge|at least) ?(\d+)"), lambda n: (n, np.inf)),
    (re.compile(rf"{_ABOVE} ?(\d+)"), lambda n: (n + 1, np.inf)),
    (re.compile(rf"(\d+) {_FEWER}"), lambda n: (0, n)),
    (re.compile(r"(?:<=|at most) ?(\d+)"), lambda n: (0, n)),
    (re.compile(r"(?:<|(?:less|fewer) than|under) ?(\d+)"), lambda n: (0, n - 1)),
]
# A code before a label: "02_two", "(1) None", "3. 2 children". In "5_9 children" the
# first number is no code, so a label that starts with a digit needs a clearer mark.
_CODE = re.compile(r"[(\[]?\d+(?:[)\].:= -]+(?=[a-z])|(?:[)\]:=]| =|\. ) ?(?=[\d>]))")


class Special(Enum):
    """A label that is not a family size."""

    MISSING = "missing"
    TOTAL = "total"
    UNREADABLE = "unreadable"


def parse_label(label: Any) -> Bounds | Special:
    """Return the bounds or the special meaning of a label; numbers are not checked."""
    if isinstance(label, Real) and not isinstance(label, bool):
        return float(label), float(label)
    if not isinstance(label, str):
        return Special.UNREADABLE
    text = normalize(label)
    if len(text) > _LONGEST_LABEL or _DATE.fullmatch(text):
        return Special.UNREADABLE
    meaning = _parse_text(text)
    code = _CODE.match(text) if meaning is Special.UNREADABLE else None
    if not code or not re.search("[a-z+]", text[code.end() :]):
        return meaning
    return _parse_text(text[code.end() :])


def _parse_text(text: str) -> Bounds | Special:
    if _MISSING.fullmatch(text):
        return Special.MISSING
    if _TOTAL.fullmatch(text):
        return Special.TOTAL
    if _NONE.fullmatch(text):
        return 0.0, 0.0
    text = _WORD.sub(lambda word: _NUMERALS.get(word[0], word[0]), text)
    text = " ".join(_UNIT.sub("", text).split())
    if match := _RANGE.fullmatch(text) or _PAIR.fullmatch(text):
        lower, upper = float(match[1]), float(match[2])
        valid = lower <= upper if match.re is _RANGE else lower + 1 == upper
        return (lower, upper) if valid else Special.UNREADABLE
    for pattern, bounds in _CLASSES:
        if match := pattern.fullmatch(text):
            return bounds(float(match[1]))
    return Special.UNREADABLE


def normalize(text: str) -> str:
    """Return text in lower case with single spaces and no accents or footnote marks."""
    if not text.isascii():
        # Normalising would turn a superscript, as in a footnote to 5, into a digit.
        letters = unicodedata.normalize("NFKD", _SUPERSCRIPTS.sub("", text))
        text = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(text.casefold().translate(_SYMBOLS).split())


def format_label(lower: float, upper: float) -> str:
    """Return the label of a class, in a form that `parse_label` reads."""
    if upper == np.inf:
        return f"{lower:.0f}+"
    return f"{lower:.0f}" if lower == upper else f"{lower:.0f}-{upper:.0f}"
