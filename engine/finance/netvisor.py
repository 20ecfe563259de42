"""A closed month's vouchers as the XML that Netvisor's `accounting.nv` imports.

The elements and their order are those of the resource's DTD. One request carries one voucher, so
the export is a ZIP archive with a file for each. In the calculation mode `net`, Netvisor adds no
lines for VAT or rounding, and so posts the amounts exactly as our journal has them.
"""

import io
import re
import zipfile
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from billing.journal import VoucherLine
from billing.money import percent, with_comma
from engine.catalogue.model import Accounts
from engine.core import Core
from engine.errors import Conflict, NotFound, phrase
from engine.finance import vouchers
from engine.finance.periods import Period
from engine.finance.vouchers import Voucher

# The DTD allows no others. A line without one gets the code of its account in Netvisor.
VAT_CODES = frozenset(
    {"NONE", "KOMY", "KOOS", "EUMY", "EUOS", "EUUO", "EUUM", "EUPO", "EUPM309", "EUPM312"}
    | {"100", "MUUL", "EVTO", "EVPO", "EVRO", "EVKV", "RAMY", "RAOS", "KAVE"}
)

_NOT_IN_XML = re.compile("[\ufffe\uffff]")  # the catalogue already keeps control characters out


async def export(core: Core, month: Period) -> bytes:
    name = f"{month.first:%Y-%m}"
    async with core.transaction() as tx:
        accounts = tx.catalogue.accounts
        query = "SELECT true FROM closed_months WHERE month = $1"
        if not await tx.sql.fetchval(query, month.first):
            raise Conflict(
                phrase(
                    "{name} is open, so its vouchers may still change. Close it first.", name=name
                )
            )
    if not (its_vouchers := await vouchers.of_period(core, month)):
        raise NotFound(phrase("{name} has no revenue, and so no vouchers.", name=name))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for voucher in its_vouchers:
            # A ZipInfo has a fixed date, which gives the same bytes each time.
            entry = zipfile.ZipInfo(f"{name}-voucher-{voucher.number}.xml")
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, as_xml(voucher, accounts))
    return file.getvalue()


def as_xml(voucher: Voucher, accounts: Accounts) -> bytes:
    root = Element("root")
    element = SubElement(root, "voucher")
    _add(element, "calculationmode", "net")
    _add(element, "voucherdate", voucher.day.isoformat(), format="ansi")
    _add(element, "number", str(voucher.number))
    _add(element, "description", voucher.text)
    _add(element, "voucherclass", accounts.netvisor_voucher_class)
    for line in voucher.lines:
        if line.cents:
            _add_line(element, line, voucher.text, accounts.netvisor_dimension)
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _add_line(voucher: Element, line: VoucherLine, text: str, dimension_name: str) -> None:
    element = SubElement(voucher, "voucherline")
    _add(element, "linesum", with_comma(line.cents), type="net")
    _add(element, "description", text)
    _add(element, "accountnumber", line.account)
    if line.is_taxed:
        code = {"vatcode": line.vat_code} if line.vat_code in VAT_CODES else {}
        _add(element, "vatpercent", f"{percent(line.vat_basis_points):g}".replace(".", ","), **code)
    else:
        _add(element, "vatpercent", "0", vatcode="NONE")
    if line.cost_centre:
        dimension = SubElement(element, "dimension")
        _add(dimension, "dimensionname", dimension_name)
        _add(dimension, "dimensionitem", line.cost_centre)


def _add(parent: Element, tag: str, text: str, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = _NOT_IN_XML.sub("", text)
