# From the repository's root: docker build -f infra/image/Dockerfile -t penstock .

# A stage of its own, so that a change of code does not make a new layer of dependencies.
FROM node:24-bookworm-slim AS dependencies
WORKDIR /source
COPY package.json package-lock.json ./
# npm keeps the compiler, because one package names it as an optional peer.
RUN npm ci --omit=dev --ignore-scripts --workspaces=false \
  && rm -rf node_modules/typescript node_modules/@typescript node_modules/.bin/tsc

FROM node:24-bookworm-slim AS build
WORKDIR /source
COPY . ./
RUN npm ci --ignore-scripts
RUN node scripts/build.mjs && mkdir bin && ln -s ../dist/penstock.js bin/penstock

FROM node:24-bookworm-slim
WORKDIR /opt/penstock
COPY --from=dependencies /source/node_modules ./node_modules
COPY package.json LICENSE infra/image/healthcheck.mjs ./
COPY --from=build /source/bin ./bin
COPY --from=build /source/dist ./dist
ENV NODE_ENV=production PATH=/opt/penstock/bin:$PATH

# A number, or Kubernetes could not tell that it is not root.
USER 1000:1000
WORKDIR /datasets
# Fargate gives a task's volume the permissions of the image's, and would otherwise leave it to root.
VOLUME /tmp
EXPOSE 3000 9464
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["node", "/opt/penstock/healthcheck.mjs", "9464", "3000"]
# No shell and no npm stand between SIGTERM and the worker.
ENTRYPOINT ["penstock"]
CMD ["worker", "--host", "0.0.0.0", "--port", "9464"]
