"""What the package exports, gathered for it to import on first use."""

from .codes import Status as Status
from .files.logs import read_log as read_log
from .files.models import read_model as read_model
from .firmware.verification import verify as verify
from .generation.output import generate as generate
from .host.batch import Batch as Batch
from .host.kernel import Kernel as Kernel
from .host.kernel import build as build
from .patterns import pattern_of as pattern_of
from .spec import Spec as Spec
from .studies.assessment import study as study
from .studies.filters import FilterStudy as FilterStudy
