export const MIB = 1024 * 1024;

/** Ten times DynamoDB's largest item. It is also how far back the search for a split point may have to read. */
export const MAX_CSV_ROW_BYTES = 4 * MIB;
export const MAX_JSON_RECORD_CHARS = 16 * MIB;
/** DynamoDB allows 32 levels, and DynamoDB JSON spends two on each. */
export const MAX_JSON_DEPTH = 100;
export const MAX_ZSTD_WINDOW_BYTES = 128 * MIB;
export const MAX_PARQUET_PAGE_BYTES = 256 * MIB;
