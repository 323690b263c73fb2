import type { Faker, Randomizer } from '@faker-js/faker';
// The package's main entry would make every bundling parse some seventy locales.
import { faker as english } from '@faker-js/faker/locale/en';

/** In a file of its own, which a bundle evaluates only when a dataset first touches `faker`. */
export function createFaker(randomizer: Randomizer): Faker {
  const English = english.constructor as typeof Faker;
  return new English({ locale: english.rawDefinitions, randomizer });
}
