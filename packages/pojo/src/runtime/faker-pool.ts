import type { Faker, Randomizer } from '@faker-js/faker';
import { DatasetError } from './dataset-error.ts';
import { streamKey } from './generator.ts';
import { Random } from './random.ts';

export type CreateFaker = (randomizer: Randomizer) => Faker;

export interface Loan {
  readonly faker: Faker;
  random: Random | undefined;
}

/**
 * Lends each call in progress a faker of its own, so that async calls that interleave, and references that nest,
 * never draw from one another. Building a faker costs far more than a record, so they are reused.
 */
export class FakerPool {
  readonly #idle: Loan[] = [];
  readonly #create: CreateFaker;
  readonly #nowMs: number;

  constructor(create: CreateFaker, nowMs: number) {
    this.#create = create;
    this.#nowMs = nowMs;
  }

  lend(random: Random): Loan {
    const loan = this.#idle.pop() ?? this.#newLoan();
    loan.random = random;
    return loan;
  }

  takeBack(loan: Loan): void {
    loan.random = undefined;
    this.#idle.push(loan);
  }

  /** The faker is an empty object until its first use, which gives it a real one as its prototype. */
  #newLoan(): Loan {
    const untilUsed = new Proxy(
      {},
      { get: (_, name) => Reflect.get(Object.setPrototypeOf(loan.faker, this.#build(loan)), name) },
    );
    const loan: Loan = { faker: Object.create(untilUsed), random: undefined };
    return loan;
  }

  #build(loan: Loan): Faker {
    const faker = this.#create({
      next() {
        if (loan.random) return loan.random.float();
        throw new DatasetError('faker was used after its record was finished', 'Use it only inside create or rows.');
      },
      // A `faker.seed(n)` lasts for the rest of that record only.
      seed(seed) {
        if (loan.random) loan.random = new Random(streamKey('faker.seed', String(seed)), 0);
      },
    });
    faker.setDefaultRefDate(() => new Date(this.#nowMs));
    return faker;
  }
}
