"""Guessing a file's legacy code page as the one under which its words best fit some language.

A table may have just one word beyond ASCII, which is too little for the usual detectors of prose.
So each decoding gets a log-likelihood, and where two are close, the user is asked.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from abms.errors import InputError, require
from gdn.support import alphabets
from gdn.support.alphabets import Alphabet


class _CodePage(NamedTuple):
    """`rarity` is the negative log prior of the code page, relative to Windows-1252."""

    name: str
    languages: Sequence[Alphabet]
    rarity: float = 2.5


_CODE_PAGES = (
    _CodePage("cp1252", alphabets.WESTERN, rarity=0),
    _CodePage("cp1252", alphabets.RARE_WESTERN, rarity=5),
    _CodePage("cp1250", alphabets.CENTRAL, rarity=3),
    _CodePage("cp1251", alphabets.CYRILLIC, rarity=1.5),
    _CodePage("cp1253", alphabets.GREEK),
    _CodePage("cp1254", alphabets.TURKISH),
    _CodePage("cp1255", alphabets.HEBREW),
    _CodePage("cp1256", alphabets.ARABIC),
    _CodePage("cp1257", alphabets.BALTIC, rarity=3.5),
    _CodePage("cp874", alphabets.THAI),
    _CodePage("gb18030", alphabets.CHINESE, rarity=1),
    _CodePage("cp950", alphabets.TRADITIONAL_CHINESE),
    _CodePage("cp932", alphabets.JAPANESE, rarity=1.5),
    _CodePage("cp949", alphabets.KOREAN),
    _CodePage("mac_roman", alphabets.WESTERN, rarity=4.5),
    _CodePage("cp850", alphabets.WESTERN, rarity=5),
    _CodePage("iso8859_2", alphabets.CENTRAL, rarity=5),
    _CodePage("iso8859_7", alphabets.GREEK, rarity=5),
    _CodePage("koi8_r", alphabets.CYRILLIC, rarity=5),
    _CodePage("cp866", alphabets.CYRILLIC, rarity=5),
    _CodePage("euc_jp", alphabets.JAPANESE, rarity=5),
)
MIN_LOG_ODDS = 2.0
"""The best decoding must beat every other by this much in log-likelihood.

Windows-1252 need only be the best, as nearly any lone accent could be another language's too.
"""
_MAX_WORDS = 150
_MAX_WORD_LENGTH = 60
# No code page here has a byte below "@" inside a character that a table would hold.
_WORD = re.compile(rb"(?<![\x40-\xff])[\x40-\x7f]*+[\x80-\xff][\x40-\xff]*")
_MAX_LINES_SEARCHED = 20_000
_NEXT_LINE_BEYOND_ASCII = re.compile(rb"[\x80-\xff][^\r\n]*")

# A cost is a negative log probability.
_ASCII_COST = 3.0
_FOREIGN_LETTER_COST = 10.0
_USUAL_SIGN_COST = 5.0
_ODD_SIGN_COST = 14.0
_MISPLACED_COST = 7.0
_USUAL_SIGNS = "€£¥°µ²³±§©®½«»“”„‘…•№×¿¡ºª、。，（）："
_SIGNS_WITHIN_WORDS = "’´–—\u00a0·・"
_IMPLAUSIBLE_SEQUENCES = re.compile("ñ(?![aeiouáéíóú])|[aeu]ò|è[aiouk]|[êãõ][kyw]")
_VOWELS = "aeiouyæøœı"
_COST_BY_VOWELS = (0.1, -0.3, 0.9)  # Of two Latin letters, of which none, one or both are vowels.


def guess_code_page(data: bytes, name: str) -> str:
    """The code page of a file that is not UTF-8. `name` is for the message if that is unclear."""
    words = words_beyond_ascii(data)
    decodings: dict[tuple[str, ...], tuple[float, str]] = {}  # Code pages may agree on all words.
    for page in _CODE_PAGES:
        try:
            texts = tuple(word.decode(page.name) for word in words)
        except UnicodeError:
            continue
        cost = page.rarity + _cost_of_words(texts, page.languages)
        decodings[texts] = min((cost, page.name), decodings.get(texts, (math.inf, "")))
    best, *others = sorted(decodings, key=decodings.__getitem__)
    least_cost, code_page = decodings[best]
    require(math.isfinite(least_cost), f"{name} is not a text file.")
    margin = 0 if code_page == _CODE_PAGES[0].name else MIN_LOG_ODDS
    rivals = [texts for texts in others if decodings[texts][0] < least_cost + margin]
    if rivals:
        differing = next(index for index, text in enumerate(best) if text != rivals[0][index])
        shown = [f"'{texts[differing]}' in {decodings[texts][1]}" for texts in (best, *rivals)]
        raise InputError(
            f"{name} is not UTF-8, and fits several code pages: a word reads {', '.join(shown)}. "
            "Set table.encoding to the right one, or save the file as UTF-8."
        )
    return code_page


def words_beyond_ascii(data: bytes) -> list[bytes]:
    """The first distinct words that have a non-ASCII byte, wherever in the file they are."""
    words: dict[bytes, None] = {}
    for count, line in enumerate(_NEXT_LINE_BEYOND_ASCII.finditer(data)):
        before = data[max(0, line.start() - _MAX_WORD_LENGTH) : line.start()]
        words |= dict.fromkeys(_WORD.findall(before.rsplit(b"\n", 1)[-1] + line[0]))
        if len(words) >= _MAX_WORDS or count >= _MAX_LINES_SEARCHED:
            break
    return list(words)[:_MAX_WORDS]


def _cost_of_words(words: Sequence[str], languages: Sequence[Alphabet]) -> float:
    """The cost if all words share one language, or if each has its own (as names do) if lower."""
    costs = [[_cost(word[:_MAX_WORD_LENGTH], language) for language in languages] for word in words]
    in_one = min(map(sum, zip(*costs, strict=True)))
    return min(in_one, sum(min(of_word) + math.log(len(languages)) for of_word in costs))


def _cost(word: str, language: Alphabet) -> float:
    cost = _MISPLACED_COST * len(_IMPLAUSIBLE_SEQUENCES.findall(word))
    for before, character, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        if character.isascii():
            cost += _ASCII_COST
        elif unicodedata.category(character) in ("Cc", "Co", "Cn"):
            return math.inf
        elif share := language(character) or language(character.lower()):
            cost -= math.log(share)
        elif character in _SIGNS_WITHIN_WORDS:
            cost += _USUAL_SIGN_COST
        elif character in _USUAL_SIGNS:
            cost += _USUAL_SIGN_COST + _MISPLACED_COST * (before.isalpha() and after.isalpha())
        else:
            cost += _FOREIGN_LETTER_COST if _is_latin(character) else _ODD_SIGN_COST
        if _is_letter(before) and _is_letter(character) and not (before + character).isascii():
            cost += _cost_of_pair(before, character)
    return cost


def _cost_of_pair(first: str, second: str) -> float:
    """The cost of two letters: script and case rarely change, vowels and consonants alternate."""
    cost = 0.0
    if second.isupper():
        cost += _MISPLACED_COST if first.islower() else 0.7
    if _is_latin(first) != _is_latin(second):
        return cost + _MISPLACED_COST
    if _is_latin(first):
        cost += _COST_BY_VOWELS[_is_vowel(first) + _is_vowel(second)]
    return cost


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LM" and character not in _USUAL_SIGNS


def _is_latin(character: str) -> bool:
    return character.isalpha() and character < "ɐ"


def _is_vowel(letter: str) -> bool:
    return unicodedata.normalize("NFD", letter.lower())[0] in _VOWELS
