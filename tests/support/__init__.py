import pytest

pytest.register_assert_rewrite("support.importing", "support.limits", "support.restoration", "support.rules")
