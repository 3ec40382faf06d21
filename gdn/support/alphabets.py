"""How often each language uses each letter beyond ASCII, roughly. `code_pages` guesses from it."""

import math
from collections.abc import Callable
from typing import TypeAlias

Alphabet: TypeAlias = Callable[[str], float | None]
"""The share of a lower-case letter among all letters of a text; None for a foreign one."""

_COMMON_SHARE = 0.014
_OCCASIONAL_SHARE = 0.003
_FREQUENT_IDEOGRAPHS = frozenset(
    "的一是不了在人有我他这个们中来上大为和国地到以说时要就出会可也对生能而子得于着下自之年过发"
    "后作里用道行所然家种事成方多经法学如都同现当没动面起看定天分还进好小部其些主样理心本前开但"
    "因只从想实日军者意无力与长把机十民第公此已工使情明性知全三又关点正业外将两高间由问很最重并"
    "物手应战向头文体政美相见被利二等产或新制身果加西斯月话合回特代内信表化老给世位次度门任常先"
    "海通教儿原东声提立及比员解水名真论处走义各入几口认条平系气题活更别打女变四神总何电数安少报"
    "才结反受目太量再感建务做接必场件计管期市直德资命山金指克许统区保至队形社便空决治展马科司五"
    "基眼书非则听白却界达光放强即像难且权思王象完设式色路记南品住告类求据程北边死张该交规万取拉"
    "格望觉术领共确传师观清今切院让识候带导争运飞风步改收根干造言联持组每济车亲极林服快办议往元"
    "英士证近失转夫令准布始存未远叫台单影具罗字爱击流备兵连调深商算质团集百需价花党华城石级整府"
    "离况亚请技际约示复病息究线似官火断精满支视消越器容照须九增研写称企八功包片史委查轻易早除农"
    "男否京省县村镇州江河低号编龄态语語岛島國東"
)


def _latin_alphabet(common: str, occasional: str = "") -> Alphabet:
    return (dict.fromkeys(common, _COMMON_SHARE) | dict.fromkeys(occasional, _OCCASIONAL_SHARE)).get


def _ranked_alphabet(letters: str) -> Alphabet:
    """An alphabet with `letters` from most to least frequent; the last is about 50 times rarer."""
    weights = [math.exp(-4 * rank / len(letters)) for rank in range(len(letters))]
    return {letter: each / sum(weights) for letter, each in zip(letters, weights, strict=True)}.get


def _ideographs(code_page: str, first: bytes, last: bytes, *, kana: float = 0.0) -> Alphabet:
    """An alphabet of ideographs, whose everyday ones are `first` to `last` in the `code_page`."""

    def share(letter: str) -> float | None:
        if "ぁ" <= letter <= "ー":
            return kana or None
        if not "一" <= letter <= "鿿":
            return None
        if not first <= letter.encode(code_page, errors="ignore") <= last:
            return 2e-6
        return 2e-3 if letter in _FREQUENT_IDEOGRAPHS else 2e-4

    return share


# A Korean syllable is a consonant, a vowel and perhaps a final. Percentages, in Unicode's order.
_INITIALS = (13, 0.8, 6, 9, 0.7, 7, 5, 4.5, 0.2, 9, 0.3, 22, 8.5, 0.2, 2.8, 0.8, 1.4, 1.4, 7)
_VOWELS = (21, 4, 1, 0.02, 10, 4, 5, 0.5, 10, 2, 0.1, 1, 1, 7, 0.6, 0.05, 0.5, 0.6, 12, 2, 15)
_FINALS = {0: 54, 1: 5.5, 4: 15, 8: 9, 16: 3, 17: 1.7, 19: 1, 20: 2, 21: 8}
_RARE_FINAL = 0.05


def _korean(letter: str) -> float | None:
    if not "가" <= letter <= "힣":
        return None
    rest, final = divmod(ord(letter) - ord("가"), 28)
    initial, vowel = divmod(rest, len(_VOWELS))
    return _INITIALS[initial] * _VOWELS[vowel] * _FINALS.get(final, _RARE_FINAL) / 100**3


WESTERN = (
    _latin_alphabet("éè", "êàçôîâûëïùœ"),  # French
    _latin_alphabet("üä", "öß"),  # German
    _latin_alphabet("óíáñ", "éúü"),  # Spanish
    _latin_alphabet("ãçáéí", "óêõâôúà"),  # Portuguese
    _latin_alphabet("", "àèéìòùïçíóú"),  # Italian and Catalan
    _latin_alphabet("äöå", "é"),  # Swedish and Finnish
    _latin_alphabet("åøæ", "é"),  # Danish and Norwegian
)
RARE_WESTERN = (
    _latin_alphabet("ðáíóþæ", "öúéý"),  # Icelandic
    _latin_alphabet("õäü", "öšž"),  # Estonian
)
CENTRAL = (
    _latin_alphabet("łęąóżśń", "ćź"),  # Polish
    _latin_alphabet("íáěéřýčšž", "ůúňťďó"),  # Czech
    _latin_alphabet("áíýčéšžú", "ľťôňďóä"),  # Slovak
    _latin_alphabet("áéöóőí", "üúű"),  # Hungarian
    _latin_alphabet("čšž", "ćđ"),  # Croatian and Slovene
    _latin_alphabet("ăşţ", "îâ"),  # Romanian
)
TURKISH = (_latin_alphabet("ıüşçğöİ", "âî"),)
BALTIC = (_latin_alphabet("ėšųįžą", "ūčę"), _latin_alphabet("āēīš", "ūņļžķģč"))
CYRILLIC = (
    _ranked_alphabet("оаеинтсрвлкмдпуяыьгзбчйхжшюцщэфъё"),
    _ranked_alphabet("оаниівтерсклудмпязьбгчхцйжюшїєщфґ"),
)
GREEK = (_ranked_alphabet("αοτεινσρκπμλυηςίάέόωγδήύχθφώβξζψϊΐ"),)
HEBREW = (_ranked_alphabet("יוהלארתבמשנםעדקחפסכןגטצזךףץ"),)
ARABIC = (_ranked_alphabet("اليمونرتبةعدسفهكقأحجشطصىخإضزذثغئءظآؤپچگک"),)
THAI = (_ranked_alphabet("านรอกเงม่ยลัวี้ดทิสตะปบคหแพขจไใชืุ์ูโ็ำึผถซศณธษญภฉฟฐฝฮ๊ฤฏฎฒ๋ฬฑฆฌ"),)
CHINESE = (_ideographs("gb2312", b"\xb0\xa1", b"\xd7\xf9"),)
TRADITIONAL_CHINESE = (_ideographs("big5", b"\xa4\x40", b"\xc6\x7e"),)
JAPANESE = (_ideographs("euc_jp", b"\xb0\xa1", b"\xcf\xd3", kana=5e-3),)
KOREAN = (_korean,)
