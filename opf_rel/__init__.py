"""What a state costs: copperplate, transport, DC and AC curtailment, shedding rules and cascades."""

from opf_rel.ac.opf import AcOpf
from opf_rel.cascade import Cascade
from opf_rel.dc.models import Copperplate, DcOpf
from opf_rel.model import Model
from opf_rel.transport import Transport

__all__ = ["AcOpf", "Cascade", "Copperplate", "DcOpf", "Model", "Transport"]
