"""A past that changes: releases with their vintages, and files that are read whole and replaced."""
