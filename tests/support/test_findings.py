"""Findings are ordered and merged by their codes, never by their words."""

from bayesalt.support.findings import (
    caution,
    consolidated,
    decisive,
    findings_json,
    findings_record,
    note,
    saved_findings,
)


def test_the_gravest_come_first_and_equals_keep_their_order():
    found = [note("a", "1"), caution("b", "2"), decisive("c", "3"), caution("d", "4")]
    assert [finding.code for finding in consolidated(found)] == ["c", "b", "d", "a"]


def test_one_cause_in_two_wordings_is_given_once_at_its_gravest():
    found = [caution("spread", "said so", about="lot"), decisive("spread", "or so", about="lot")]
    assert consolidated([*found, found[0]]) == [found[1]]


def test_a_message_inside_another_is_a_finding_of_its_own():
    found = [caution("data", "row 1"), caution("data", "row 12")]
    assert consolidated(found) == found


def test_a_symptom_gives_way_only_to_a_cause_as_grave():
    symptom = caution("predictive", "odd", symptom_of=["spread"])
    assert [each.code for each in consolidated([symptom, caution("spread", "x")])] == ["spread"]
    assert symptom in consolidated([symptom, note("spread", "x")])
    assert consolidated([symptom]) == [symptom]


def test_a_note_is_in_the_json_but_is_no_warning():
    written = findings_json([decisive("a", "1"), note("b", "2")])
    assert written["warnings"] == ["1"]
    assert written["findings"][1] == {"code": "b", "severity": "note", "message": "2"}


def test_findings_are_saved_whole_and_bare_messages_still_open():
    found = [decisive("spread", "1", about="lot"), note("b", "2")]
    assert saved_findings(findings_record(found)) == found
    assert saved_findings({"warnings": ["old"]}) == [caution("saved", "old")]
