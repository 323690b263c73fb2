import { parquetSchema, type SchemaElement, type SchemaTree } from 'hyparquet';

/** hyparquet builds structs and maps by assignment, which would lose this one name. */
const PROTO_STAND_IN = '\0__proto__';

export const hideProto = <T>(name: T): T | string => (name === '__proto__' ? PROTO_STAND_IN : name);
export const showProto = (name: string): string => (name === PROTO_STAND_IN ? '__proto__' : name);

function standardElements({ element, children }: SchemaTree): SchemaElement[] {
  const own = { ...element, name: hideProto(element.name) };
  const logical = element.logical_type?.type;
  if (logical === 'LIST' || logical === 'MAP') own.converted_type = logical;
  const [repeated] = children;
  // Avro and Thrift writers, Kafka Connect among them, repeat a list's struct itself. A wrapper changes no levels.
  const isBare = repeated && (repeated.children.length > 1 || /^array$|_tuple$/.test(repeated.element.name));
  if (own.converted_type !== 'LIST' || !isBare) return [own, ...children.flatMap(standardElements)];
  const member = standardElements({ ...repeated, element: { ...repeated.element, repetition_type: 'REQUIRED' } });
  return [own, { name: 'list', repetition_type: 'REPEATED', num_children: 1 }, ...member];
}

/** The schema, in the forms that hyparquet assembles rightly. */
export function standardTree(schema: SchemaElement[]): SchemaTree {
  return parquetSchema({ schema: standardElements(parquetSchema({ schema })) });
}

/** The path from the root to each leaf, in the order of a row group's columns. */
export function leafPaths(node: SchemaTree): SchemaTree[][] {
  return node.children.length === 0 ? [[node]] : node.children.flatMap(leafPaths).map((path) => [node, ...path]);
}
