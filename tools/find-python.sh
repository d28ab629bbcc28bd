#!/bin/sh
# Prints a Python that requirements.txt fits, or says what to install.
for python in ${PYTHON:-python3.11 python3 python}; do
  if "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info[:2] != (3, 11))' 2>/dev/null; then
    echo "$python"
    exit 0
  fi
done
if [ -z "${PYTHON:-}" ] && command -v uv >/dev/null; then
  uv python install 3.11 >&2 && uv python find --system --python-preference only-managed 3.11 && exit 0
fi
echo "Python 3.11 with its venv module is needed. Install it (Debian: apt install python3.11-venv;" \
  "macOS: brew install python@3.11), or name it: make install PYTHON=/path/to/python3.11" >&2
exit 1
