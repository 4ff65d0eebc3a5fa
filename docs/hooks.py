"""MkDocs hooks that bring the README, and the files that pages link to, into the site.

The pages link as a clone's folders lie, so that they can also be read without the site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

_ROOT = Path(__file__).parents[1]
_RELATIVE_LINK = re.compile(r'(?<=\]\()(?![a-z]+:)[^)#\s]+')


def _site_path(path):
    """Return where the site holds a file of the repository."""
    if path == 'README.md':
        return 'index.md'
    if path.startswith('docs/'):
        return path.removeprefix('docs/')
    # A browser shows a .txt file, but would download a recipe.
    return f'repository/{path}' + ('' if path.endswith('.md') else '.txt')


def _repository_path(site_path):
    if site_path == 'index.md':
        return 'README.md'
    is_outside_docs = site_path.startswith('repository/')
    return site_path.removeprefix('repository/') if is_outside_docs else f'docs/{site_path}'


def _target(link, page):
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def on_files(files, config):
    """Add the README, and each file outside docs/ that a page of the site links to."""
    pending = ['README.md', *(f'docs/{file.src_uri}' for file in files.documentation_pages())]
    seen = set()
    while pending:
        path = pending.pop()
        if path in seen or not (_ROOT / path).is_file():  # MkDocs reports a broken link itself
            continue
        seen.add(path)
        if not path.startswith('docs/'):
            files.append(File.generated(config, _site_path(path), abs_src_path=str(_ROOT / path)))
        if path.endswith('.md'):
            links = _RELATIVE_LINK.findall((_ROOT / path).read_text(encoding='utf-8'))
            pending += [_target(link, path) for link in links]
    return files


def on_page_markdown(markdown, page, **_):
    """Point each relative link to its file's place in the site."""
    own = page.file.src_uri

    def moved(link):
        target = _site_path(_target(link[0], _repository_path(own)))
        return posixpath.relpath(target, posixpath.dirname(own) or '.')

    return _RELATIVE_LINK.sub(moved, markdown)
