/** What `random.text` is made of. Its order and its length, 128, are part of what a seed means. */
export const WORDS = `
about across after again along answer around autumn basket before begin below between bridge bright bring
builder carry change city clear close coast corner current daily deliver early engine evening every field
final follow forest fresh from garden gather glass green ground harbour heavy hill house inside island
journey keep kitchen large later letter level light little market measure meadow middle morning mountain narrow
near never north number ocean office open order other over paper parcel people place plain quick
quiet ready record return river road round season second send service signal silver simple small south
spring station steady stone street summer supply table the through timber today together under until valley
village water weather week wheel while white window winter with within wood work yard yellow young
`
  .trim()
  .split(/\s+/);
