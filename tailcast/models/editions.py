"""Editions: what "default" has meant.

A default may get better, while a pipeline that has state goes on as it was built. So each change of a default starts an
edition, a snapshot records its own, and code asks which it is: `settings.edition` for a pipeline's stages, and
`options.edition` for the members of the ensemble. docs/state.md lists what each changed.
"""

from typing import Annotated

from pydantic import Field

FIRST_EDITION = 1
LATEST_EDITION = 2

Edition = Annotated[int, Field(ge=FIRST_EDITION, le=LATEST_EDITION, strict=True)]
