#!/bin/sh
# Fails, saying what to install, unless Spark will find Java 17.
if ! "${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | grep -q 'version "17[."]'; then
  echo "Java 17 is needed. Install it (Debian: apt install openjdk-17-jre-headless;" \
    "macOS: brew install openjdk@17), or point JAVA_HOME at it." >&2
  exit 1
fi
