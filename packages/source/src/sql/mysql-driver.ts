import mysql from 'mysql2';
import type { Connect, Driver, Field } from './driver.ts';
import type { Row } from './spec.ts';

const SESSION = [
  // A server-wide sql_select_limit would cut slices short, and the other two would drop slow readers and sort by prefix.
  "SET time_zone = '+00:00', sql_select_limit = 18446744073709551615, net_write_timeout = 600, max_sort_length = 8192",
  'SET SESSION TRANSACTION READ ONLY',
];

const ignore = () => {};

export const connect: Connect = async (socket, address, password) => {
  const { host, port, user, database, tls, ca } = address;
  // mysql2 gives TLS no name for an IP address, and Node would then check the certificate against "localhost".
  Object.assign(socket.connect(port, host), { _host: host });
  const verification = { rejectUnauthorized: tls.startsWith('verify'), verifyIdentity: tls === 'verify-full' };
  const connection = mysql.createConnection({
    stream: socket,
    host,
    port,
    user,
    ...(password === undefined ? {} : { password }),
    ...(database === undefined ? {} : { database }),
    ...(tls === 'disable' ? {} : { ssl: { ...verification, ...(ca ? { ca } : {}) } }),
    charset: 'UTF8MB4_GENERAL_CI',
    flags: ['-LOCAL_FILES'],
    connectTimeout: 0,
  });
  let fail: (error: unknown) => void = ignore;
  connection.on('error', (error) => fail(error));
  await new Promise<void>((resolve, reject) => {
    fail = reject;
    connection.connect((error) => (error ? reject(error) : resolve()));
  });

  const driver: Driver = {
    run: (sql, columns, onRow) =>
      new Promise((resolve, reject) => {
        fail = reject;
        const encodings = columns.map(({ kind }) => (['binary', 'bit', 'bits'].includes(kind) ? 'hex' : 'utf8'));
        let fields: Field[] = [];
        let at = 0;
        connection
          .query({ sql, rowsAsArray: true, typeCast: (field) => field.string(encodings[at++] ?? 'utf8') })
          .on('fields', (packets: { name: string; extendedFormat?: string }[] | undefined) => {
            fields = (packets ?? []).map(({ name, extendedFormat }) => ({ name, json: extendedFormat === 'json' }));
          })
          .on('result', (row: unknown) => {
            at = 0;
            if (Array.isArray(row)) onRow(row);
          })
          .on('error', reject)
          .on('end', () => resolve(fields));
      }),
    pause: () => connection.pause(),
    resume: () => connection.resume(),
    end: () =>
      new Promise((resolve) => {
        socket.once('close', () => resolve());
        connection.end(ignore);
      }),
  };
  // Lindorm has none of these statements.
  if (address.dialect === 'lindorm') return driver;

  for (const statement of SESSION) await driver.run(statement, [], ignore);
  driver.cancel = async (sql, through) => {
    // Behind a load balancer the same id may be someone else's connection.
    const running: Row[] = [];
    const id = connection.threadId;
    await through.run(`SELECT INFO FROM information_schema.PROCESSLIST WHERE ID = ${id}`, [], (row) =>
      running.push(row),
    );
    if (running[0]?.[0] === sql) await through.run(`KILL ${id}`, [], ignore);
  };
  return driver;
};
