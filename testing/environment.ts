// Whatever the developer's shell holds, a test must never reach a real account, proxy or Redis. It needs no outside
// certificates either, and reading them slows the start of every process.
for (const name of Object.keys(process.env)) {
  if (
    /^(AWS_|PENSTOCK_|REDIS_URL$|NODE_EXTRA_CA_CERTS$|(HTTPS?|NO)_PROXY$)/i.test(name) &&
    !name.startsWith('PENSTOCK_TEST_')
  ) {
    delete process.env[name];
  }
}

Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_ACCESS_KEY_ID: 'dummy',
  AWS_SECRET_ACCESS_KEY: 'dummy',
  AWS_REGION: 'us-east-1',
  // Nothing listens there: a client that a test forgot to aim fails on loopback.
  AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});
