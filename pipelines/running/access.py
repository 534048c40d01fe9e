"""Apply Beam's flags for endpoints and keys, such as --s3_endpoint_url, to snm's own clients."""

from collections.abc import Sequence
from typing import Any

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import GoogleCloudOptions, PipelineOptions, S3Options

from snm.storage import stores
from snm.storage.stores.store import Access

_FOR_THE_DRIVER = "--impersonate_service_account"
"""Workers do not get this flag, since their own account may not be allowed to take on another."""

_configured: tuple[str, ...] | PipelineOptions | None = None


def configure(flags: tuple[str, ...] | None) -> None:
    """Set how this process reaches object stores.

    With None, earlier flags stay in force. If there were none, the options of the user's own
    pipeline are used.
    """
    global _configured
    if flags is None and isinstance(_configured, tuple):
        return
    given = FileSystems._pipeline_options if flags is None else flags  # noqa: SLF001
    if given != _configured:
        _configured = given
        stores.use(_FromFlags(given) if given else Access())


def for_workers(flags: Sequence[str]) -> tuple[str, ...]:
    return tuple(
        flag
        for before, flag in zip(["", *flags], flags, strict=False)
        if _FOR_THE_DRIVER not in (before, flag.partition("=")[0])
    )


class _FromFlags(Access):
    def __init__(self, given: tuple[str, ...] | PipelineOptions) -> None:
        self._given = given

    def s3_arguments(self) -> dict[str, Any]:
        from apache_beam.io.aws.clients.client_options import get_client_kwargs

        options = self._options()
        version = options.view_as(S3Options).s3_api_version
        return get_client_kwargs(options, S3Options) | {"api_version": version}

    def gcs_client(self) -> Any:
        from apache_beam.io.gcp.gcsio import create_storage_client

        options = self._options()
        return create_storage_client(options, not options.view_as(GoogleCloudOptions).no_auth)

    def _options(self) -> PipelineOptions:
        given = self._given
        return PipelineOptions(list(given)) if isinstance(given, tuple) else given
