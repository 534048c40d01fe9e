"""Cut a pronunciation into syllables, by the classes of its phones (after Orosanu 2016).

Each syllable has one vowel. The cuts are V·V, V·xV and Vx·xV, but V·OLV for an obstruent and a
liquid.
"""

# ruff: noqa: RUF001
import itertools
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from snm.text.word_list import ARPABET

VOWEL, LIQUID, SONORANT, OBSTRUENT = "VLSO"
_LETTERS = {
    VOWEL: "aeiouyæɐɑɒɔəɘɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏøœᵻ@",
    LIQUID: "lrɫɬɭɹɺɻɽɾʀʁʎʟ",
    SONORANT: "hjmnwŋɥɰɱɲɳɴʋ",
}
_SYLLABIC, _NOT_SYLLABIC = "\u0329", "\u032f"


def phone_classes(phones: Collection[str]) -> dict[str, str]:
    """Classify ARPAbet or IPA phones by first letter. Y is a vowel only in the IPA."""
    is_arpabet = 2 * sum(bool(ARPABET.fullmatch(phone)) for phone in phones) > len(phones) and any(
        phone.lower().startswith(("iy", "ah", "ae")) for phone in phones
    )

    def class_of(phone: str) -> str:
        letters = unicodedata.normalize("NFD", phone.lstrip("ˈˌ'\"").lower()) or phone
        if _SYLLABIC in letters:
            return VOWEL
        if letters[1:2] == _NOT_SYLLABIC or (is_arpabet and letters[0] == "y"):
            return SONORANT
        return next((kind for kind, own in _LETTERS.items() if letters[0] in own), OBSTRUENT)

    return {phone: class_of(phone) for phone in phones}


def syllables_of(phones: Sequence[str], classes: Mapping[str, str]) -> list[Sequence[str]]:
    kinds = "".join(classes[phone] for phone in phones)
    cuts = [
        at - (2 if kinds[:at].endswith(OBSTRUENT + LIQUID) else kinds[at - 1] != VOWEL)
        for at in [at for at, kind in enumerate(kinds) if kind == VOWEL][1:]
    ]
    return [phones[start:stop] for start, stop in itertools.pairwise([0, *cuts, len(phones)])]
