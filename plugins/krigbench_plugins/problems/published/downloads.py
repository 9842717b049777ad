"""A published file from the cache, into which it is first fetched and checked."""

import os
import shutil
import sys
from pathlib import Path
from urllib.parse import quote

from krigbench import InputError

ADDRESS = "https://raw.githubusercontent.com"
MIRROR, CACHE = "KRIGBENCH_MIRROR", "KRIGBENCH_DATA_CACHE"
_SILENT_SECONDS = 30


def cache_folder() -> Path:
    """It is laid out as the addresses are, so a copy of it serves as a mirror."""
    import pooch

    return Path(os.environ.get(CACHE) or pooch.os_cache("krigbench") / "published").expanduser()


def fetch(path: str, sha256: str) -> Path:
    """pooch checks a temporary file and then renames it, so processes may share the cache."""
    import pooch
    from requests import RequestException

    mirror, target = os.environ.get(MIRROR) or ADDRESS, cache_folder() / path
    remote = mirror.lower().startswith(("http://", "https://"))
    if remote:
        source = f"{mirror.rstrip('/')}/{quote(path)}"
    else:
        source = str(Path(mirror.removeprefix("file://")).expanduser() / path)

    def download(source: str, temporary: str, _: object) -> None:
        if remote:
            print(f"Downloading {target.name} from {path.partition('/')[0]}", file=sys.stderr)
            pooch.HTTPDownloader(timeout=_SILENT_SECONDS)(source, temporary, None)
        elif os.path.isfile(source):
            shutil.copyfile(source, temporary)
        else:
            raise InputError(
                f"The mirror has no file {source}. Set {MIRROR} to a folder that holds "
                f"{path.partition('/')[0]}/, or to an http address."
            )
        # A temporary file is private, and a cluster's cache may serve a whole group.
        os.chmod(temporary, target.parent.stat().st_mode & 0o666)

    logger = pooch.get_logger()  # which would print two long paths for each file
    was_disabled, logger.disabled = logger.disabled, True
    try:
        return Path(pooch.retrieve(source, sha256, target.name, target.parent, None, download))
    except InputError:
        raise
    except RequestException as error:
        raise InputError(
            f"Cannot download {source}: {_cause(error)}. Run it again, which keeps the files that "
            f"have arrived. Without a network, run task=fetch on another machine, and set {MIRROR} "
            "to a copy of its cache."
        ) from None
    except ValueError:
        raise InputError(
            f"{source} is not the published file: its SHA-256 is not {sha256}, so it was not "
            f"kept. Run it again, or set {MIRROR} to a sound copy."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot put {target.name} in the cache: {error}. Set {CACHE} to a folder that you "
            "can write to."
        ) from None
    finally:
        logger.disabled = was_disabled


def _cause(error: Exception) -> str:
    """requests' own messages are a nest of its classes."""
    import requests

    if isinstance(error, requests.HTTPError):
        return f"the server answered {error.response.status_code}"
    causes = {
        requests.exceptions.ChunkedEncodingError: "the download was cut short",
        requests.exceptions.SSLError: "no secure connection could be made",
        requests.Timeout: f"no answer came in {_SILENT_SECONDS} seconds",
        requests.ConnectionError: "there is no connection",
    }
    return next((text for kind, text in causes.items() if isinstance(error, kind)), str(error))
