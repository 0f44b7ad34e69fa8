# Debian's glibc: sodium-native and libsql ship binaries for it, so nothing is compiled and no install script runs.
FROM node:24-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build && mkdir empty

FROM node:24-bookworm-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --omit=dev

FROM node:24-bookworm-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY package.json LICENSE ./
COPY policies policies
COPY --from=build /app/dist dist
# For data_dir. A new named volume takes its owner from this folder.
COPY --from=build --chown=10001:10001 /app/empty /var/lib/countersign
# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
EXPOSE 8080 9090
# No shell and no npm in between: the gateway itself has to get SIGTERM and SIGHUP.
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["serve", "--config", "/etc/countersign/countersign.yaml"]
