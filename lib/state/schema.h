/* The tables of the catalog. */
#pragma once

#define CATALOG_VERSION 1

extern const char catalog_schema[];
