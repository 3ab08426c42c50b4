"""asimov's one patch, which is apart from the others because importing asimov opens a project."""

import pytest

from changed_hosts import assert_guarded


@pytest.mark.slow
def test_a_changed_asimov_is_named_with_its_version_and_the_attribute(project):
    from wavpsd._hosts.asimov.handover import PATCH

    assert_guarded(PATCH)
