import { percentDecoded } from '../sql/flags.ts';
import type { Settings } from './settings.ts';

/**
 * Spark and Hive take the columns that they partition by out of the files, and keep them in folder names such as
 * `year=2024`. Kafka Connect has such folders too, but leaves its records whole, so the file's name decides.
 */
export function pathColumnsOf(path: string, settings: Settings): [name: string, value: string][] {
  const folders = path.split('/');
  const name = folders.pop() ?? '';
  const isFromKafka = /\+\d+\+\d+\./.test(name);
  const wasTakenOut = !isFromKafka && /^part-\d|^\d{6}_\d|\.parquet$/i.test(name);
  if (settings.pathColumns ? settings.pathColumns === 'no' : !wasTakenOut) return [];
  return folders.flatMap((folder): [string, string][] => {
    const [, column, value] = /^([^=]+)=(.+)$/.exec(folder) ?? [];
    if (!column || !value || value === '__HIVE_DEFAULT_PARTITION__') return [];
    return [[percentDecoded(column), percentDecoded(value)]];
  });
}
