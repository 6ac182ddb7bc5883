"""The sections that are drawn from the estimators' results, in the order of the page."""

from bench.views.web.cycling import cycling_section
from bench.views.web.impedance import impedance_section
from bench.views.web.markup import Html, join
from bench.views.web.ocv import ocv_section
from bench.views.web.record import record_section
from bench.views.web.subject import Subject
from bench.views.web.trends import trend_sections

_CYCLES_OF_AN_AGING_RUN = 10


def estimate_sections(subjects: list[Subject]) -> Html:
    sections = [impedance_section, trend_sections, ocv_section]
    is_aging = any(len(subject.part("cycles")) >= _CYCLES_OF_AN_AGING_RUN for subject in subjects)
    sections.insert(0 if is_aging else len(sections), cycling_section)
    return join(section(subjects) for section in (*sections, record_section))
