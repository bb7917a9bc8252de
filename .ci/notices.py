"""Write NOTICES.txt: the licences of the crates that the extension module links.

Run `make notices` after a change to Cargo.lock. tests/package/test_packaging.py fails until then.
"""

import json
import re
import subprocess
from collections import defaultdict
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
NOTICES = CHECKOUT / "NOTICES.txt"

# A crate under any other licence needs a person to read it first.
ACCEPTED = {"Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "MIT", "Zlib"}

PREFACE = """\
Third-party notices

poolrs is under the MIT licence, in LICENSE. Its compiled module also holds code from the Rust
crates below, some of them on certain platforms only. Each keeps its own licence.

It also holds parts of the Rust standard library, which is copyright The Rust Project Contributors,
under MIT OR Apache-2.0. The texts of both licences are among those below.

`make notices` writes this file from Cargo.lock and the crates' own licence files.
"""


def cargo(*arguments: str) -> str:
    """Run cargo without letting it change Cargo.lock, and return what it prints."""
    command = ["cargo", *arguments, "--locked", "--quiet", "--color", "never"]
    return subprocess.check_output(command, cwd=CHECKOUT, encoding="utf-8")


def linked_crates() -> list[dict]:
    """List the crates of every platform, less our own and those that only run during the build."""
    options = "--package poolrs-bindings --target all --edges normal,no-proc-macro --prefix none"
    linked = {tuple(line.split()[:2]) for line in cargo("tree", *options.split()).splitlines()}
    packages = json.loads(cargo("metadata", "--format-version", "1"))["packages"]
    return sorted(
        (
            each
            for each in packages
            if each["source"] and (each["name"], f"v{each['version']}") in linked
        ),
        key=lambda each: (each["name"], each["version"]),
    )


def licence_texts(crate: dict) -> dict[str, str]:
    """Read a crate's licences and notices, by the names of their files."""
    named = set(re.findall(r"[\w.+-]+", crate["license"] or "unstated")) - {"AND", "OR"}
    if not named <= ACCEPTED:
        raise SystemExit(f"{crate['name']} is under {crate['license']}. Read that licence first.")
    texts = {
        path.name: "\n".join(map(str.rstrip, path.read_text("utf-8").splitlines())).strip("\n")
        for path in Path(crate["manifest_path"]).parent.iterdir()
        if path.is_file() and re.match(r"licen[cs]e|copying|copyright|notice", path.name.lower())
    }
    if not texts:
        raise SystemExit(f"{crate['name']} comes with no licence file. Find its notice first.")
    return dict(sorted(texts.items()))


def render(crates: list[dict]) -> str:
    """List the crates, and then give each distinct text once, under the crates that use it."""
    listing, wording, users = [], {}, defaultdict(list)
    for crate in crates:
        name = f"{crate['name']} {crate['version']}"
        listing.append(f"{name:32}{crate['license']}\n")
        for file, text in licence_texts(crate).items():
            words = tuple(text.split())  # copies of one licence often differ in their indents
            wording.setdefault(words, text)
            users[words].append(f"{name}: {file}\n")
    rule = "=" * 80 + "\n"
    sections = [f"{rule}{''.join(users[words])}{rule}\n{text}\n" for words, text in wording.items()]
    return "\n".join([PREFACE, "".join(listing), *sections])


if __name__ == "__main__":
    NOTICES.write_text(render(linked_crates()), "utf-8", newline="\n")
