/* The tables of the catalog. */
#pragma once

#define CATALOG_VERSION 1

/* Set in the digest of snapshots, so that it is neither 0, "none held", nor 1, "try again". */
#define SNAPSHOTS_NOTED 2U

extern const char catalog_schema[];
