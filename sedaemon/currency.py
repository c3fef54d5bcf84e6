"""ISO 4217 currencies: their letters for people, their numbers for the wire, and their decimals.

It also has a rough value of each against the dollar, which only serves to spot an absurd price.
"""

from decimal import Decimal

from sedaemon.errors import InputError

# Current codes and those lately withdrawn. XCG took over ANG's number and, coming later, wins.
_CODES = """
AED784 AFN971 ALL008 AMD051 ANG532 AOA973 ARS032 AUD036 AWG533 AZN944 BAM977 BBD052 BDT050
BGN975 BHD048 BIF108 BMD060 BND096 BOB068 BOV984 BRL986 BSD044 BTN064 BWP072 BYN933 BZD084
CAD124 CDF976 CHE947 CHF756 CHW948 CLF990 CLP152 CNY156 COP170 COU970 CRC188 CUC931 CUP192
CVE132 CZK203 DJF262 DKK208 DOP214 DZD012 EGP818 ERN232 ETB230 EUR978 FJD242 FKP238 GBP826
GEL981 GHS936 GIP292 GMD270 GNF324 GTQ320 GYD328 HKD344 HNL340 HRK191 HTG332 HUF348 IDR360
ILS376 INR356 IQD368 IRR364 ISK352 JMD388 JOD400 JPY392 KES404 KGS417 KHR116 KMF174 KPW408
KRW410 KWD414 KYD136 KZT398 LAK418 LBP422 LKR144 LRD430 LSL426 LYD434 MAD504 MDL498 MGA969
MKD807 MMK104 MNT496 MOP446 MRU929 MUR480 MVR462 MWK454 MXN484 MXV979 MYR458 MZN943 NAD516
NGN566 NIO558 NOK578 NPR524 NZD554 OMR512 PAB590 PEN604 PGK598 PHP608 PKR586 PLN985 PYG600
QAR634 RON946 RSD941 RUB643 RWF646 SAR682 SBD090 SCR690 SDG938 SEK752 SGD702 SHP654 SLE925
SLL694 SOS706 SRD968 SSP728 STN930 SVC222 SYP760 SZL748 THB764 TJS972 TMT934 TND788 TOP776
TRY949 TTD780 TWD901 TZS834 UAH980 UGX800 USD840 USN997 UYI940 UYU858 UYW927 UZS860 VED926
VES928 VND704 VUV548 WST882 XAD396 XAF950 XAG961 XAU959 XBA955 XBB956 XBC957 XBD958 XCD951
XCG532 XDR960 XOF952 XPD964 XPF953 XPT962 XSU994 XTS963 XUA965 XXX999 YER886 ZAR710 ZMW967
ZWG924 ZWL932
"""
_NUMBERS = {code[:3]: int(code[3:]) for code in _CODES.split()}
_LETTERS = {number: letters for letters, number in _NUMBERS.items()}
_UNUSUAL_MINOR_UNITS = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
    None: "XAG XAU XBA XBB XBC XBD XDR XPD XPT XSU XTS XUA XXX",
}
# How many of each a US dollar buys, to within a factor of two. It only tells a price from one that
# is a hundred times too large, so nothing is ever converted by it.
_PER_DOLLAR = {
    "0.4": "BHD JOD KWD OMR",
    "1": ("AUD AZN BMD BND BSD CAD CHE CHF CHW CUC EUR FKP GBP GIP KYD NZD PAB SGD SHP USD USN"),
    "3": (
        "AED ANG AWG BAM BBD BGN BYN BZD FJD GEL ILS MYR PEN PGK PLN QAR RON SAR TMT TND "
        "TOP WST XCD XCG"
    ),
    "10": (
        "BOB BRL BWP CNY DKK ERN GHS GTQ HKD LSL LYD MAD MDL MOP MVR MXN NAD NOK SBD SCR "
        "SEK SVC SZL TJS TTD ZAR"
    ),
    "30": "CZK EGP HNL MRU MUR NIO SLE SRD STN THB TRY TWD UAH UYU ZMW ZWG",
    "100": (
        "AFN ALL BDT BTN CUP CVE DOP DZD ETB GMD HTG INR ISK JMD JPY KES KGS MKD MZN NPR "
        "PHP RSD RUB VUV XPF"
    ),
    "300": "AMD CRC DJF GYD HUF KMF KZT LKR LRD PKR SOS XAF XOF YER",
    "1000": "AOA ARS CLP IQD KPW KRW MWK NGN RWF SDG VED VES",
    "3000": "BIF CDF COP KHR MGA MMK MNT SSP TZS UGX",
    "10000": "GNF IDR PYG SYP UZS",
    "30000": "LAK SLL VND",
    "100000": "IRR LBP",
}


def is_known(text: str) -> bool:
    return text.upper() in _NUMBERS


def parse(text: str) -> str:
    """Return the three capital letters of a currency as someone typed it."""
    letters = text.strip().upper()
    if letters not in _NUMBERS:
        raise InputError(
            f"{text[:20]!r} is not an ISO 4217 currency. Use its three letters, such as EUR."
        )
    return letters


def to_number(letters: str) -> int:
    return _NUMBERS[parse(letters)]


def from_number(number: int) -> str | None:
    """Return a currency's letters, or None for a number that ISO 4217 does not assign."""
    return _LETTERS.get(number)


def roughly_per_dollar(letters: str) -> Decimal | None:
    """Return the currency's order of magnitude, or None for one that prices are not stated in."""
    return next((Decimal(rate) for rate, codes in _PER_DOLLAR.items() if letters in codes), None)


def minor_units(letters: str) -> int | None:
    """Return the decimals of the smallest unit: 2 for GBP, 0 for JPY, None for gold and such."""
    letters = parse(letters)
    return next((places for places, codes in _UNUSUAL_MINOR_UNITS.items() if letters in codes), 2)
