/** What a trial changes about the world outside the dataset. */
export interface Surroundings {
  clockShiftMs: number;
  /** The end of its range that `Math.random()` keeps to, so that even `Math.random() < 0.001` shows. */
  luck?: 'low' | 'high';
}

export type Outside = 'Math.random()' | 'the clock';
type Notice = (source: Outside) => void;

const STEADY_DRAWS = 16;

/** Runs `work` with this thread's clock and `Math.random` replaced, and tells of each use of them. */
export async function within<T>(surroundings: Surroundings, notice: Notice, work: () => Promise<T>): Promise<T> {
  const undo: (() => void)[] = [];
  const replace = (owner: object, key: string, descriptor: PropertyDescriptor) => {
    const original = Object.getOwnPropertyDescriptor(owner, key);
    Object.defineProperty(owner, key, { configurable: true, ...descriptor });
    undo.push(() => (original ? Object.defineProperty(owner, key, original) : Reflect.deleteProperty(owner, key)));
  };
  try {
    replace(Math, 'random', { value: biasedRandom(surroundings.luck, notice) });
    shiftClock(surroundings.clockShiftMs, notice, replace);
    return await work();
  } finally {
    for (const restore of undo.reverse()) restore();
  }
}

function biasedRandom(luck: Surroundings['luck'], notice: Notice): () => number {
  const real = Math.random;
  let draws = 0;
  return () => {
    notice('Math.random()');
    // Some draws stay fair, or a loop that redraws until it likes the value would never end.
    if (!luck || (draws++ >= STEADY_DRAWS && real() < 0.25)) return real();
    const tiny = (real() + 1) * 1e-12;
    return luck === 'low' ? tiny : 1 - tiny;
  };
}

/** The clock still runs, so code that waits on it ends. */
function shiftClock(
  shiftMs: number,
  notice: Notice,
  replace: (owner: object, key: string, descriptor: PropertyDescriptor) => void,
): void {
  const RealDate = Date;
  const realNow = Date.now;
  const now = () => {
    notice('the clock');
    return realNow() + shiftMs;
  };
  replace(RealDate, 'now', { value: now });
  replace(globalThis, 'Date', {
    value: new Proxy(RealDate, {
      construct: (target, given, subclass) => Reflect.construct(target, given.length > 0 ? given : [now()], subclass),
      apply: () => new RealDate(now()).toString(),
    }),
  });
  replace(RealDate.prototype, 'constructor', { value: Date });
  replace(performance, 'timeOrigin', { value: performance.timeOrigin + shiftMs });

  // Given no date, these read the clock without going through Date.
  const formats = Intl.DateTimeFormat.prototype;
  const formatOf = Object.getOwnPropertyDescriptor(formats, 'format')?.get;
  const { formatToParts } = formats;
  replace(formats, 'format', {
    get(this: Intl.DateTimeFormat) {
      const format = formatOf?.call(this);
      return (date?: Date | number) => format(date ?? now());
    },
  });
  replace(formats, 'formatToParts', {
    value(this: Intl.DateTimeFormat, date?: Date | number) {
      return formatToParts.call(this, date ?? now());
    },
  });
}
