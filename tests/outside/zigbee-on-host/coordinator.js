// Runs zigbee-on-host, unmodified, as a coordinator. Usage: node coordinator.js SETTINGS_AS_JSON
//
// Each line of input is a JSON request: octets from the radio, or something to do. Once the stack
// has come to rest, one line of output gives its octets for the radio and all that it has reported.
// So the test can run in virtual time, and does not depend on the speed of the machine.
const { EventEmitter } = require("node:events");
const { createInterface } = require("node:readline");
const { setImmediate: nextTurn } = require("node:timers/promises");
const { OTRCPDriver } = require("zigbee-on-host");
const { setLogger } = require("zigbee-on-host/dist/utils/logger");

const settings = JSON.parse(process.argv[2]);
const toRadio = [];
const reports = [];

const bytes = (hex) => Buffer.from(hex, "hex");
const long = (address) => address?.toString(16).padStart(16, "0");
const report = (kind, fields) => reports.push({ kind, ...fields });
const log = (kind) => (text) => report(kind, { text: typeof text === "function" ? text() : text });
const device = (kind) => (address, eui64, capabilities) =>
  report(kind, { address, eui64: long(eui64), capabilities });
const complain = (error) => report("complaint", { text: error.stack });

setLogger({ debug: log("log"), info: log("log"), warning: log("complaint"), error: log("complaint") });

const transport = new EventEmitter();
transport.write = (octets) => toRadio.push(Buffer.from(octets)) > 0;

const callbacks = {
  onFatalError: log("complaint"),
  onMACFrame() {},
  onGPFrame() {},
  onFrame: (address, _eui64, header, payload) =>
    report("data", {
      address,
      profile: header.profileId,
      cluster: header.clusterId,
      encrypted: header.frameControl.security,
      payload: payload.toString("hex"),
    }),
  onDeviceJoined: device("joined"),
  onDeviceRejoined: device("rejoined"),
  onDeviceAuthorized: device("authorized"),
  onDeviceLeft: device("left"),
};
const transmitOptions = {
  txChannel: settings.channel,
  ccaBackoffAttempts: 1,
  ccaRetries: 4,
  enableCSMACA: true,
  headerUpdated: true,
  reTx: false,
  securityProcessed: true,
  txDelay: 0,
  txDelayBaseTime: 0,
  rxChannelAfterTxDone: settings.channel,
};
const network = {
  eui64: BigInt(`0x${settings.eui64}`),
  panId: settings.pan,
  extendedPanId: BigInt(`0x${settings.extendedPan}`),
  channel: settings.channel,
  nwkUpdateId: 0,
  txPower: 5,
  networkKey: bytes(settings.networkKey),
  networkKeyFrameCounter: 0,
  networkKeySequenceNumber: 0,
  tcKey: bytes(settings.linkKey),
  tcKeyFrameCounter: 0,
};
const driver = new OTRCPDriver(transport, callbacks, transmitOptions, network, settings.folder);

const actions = {
  async radio({ octets }) {
    transport.emit("data", bytes(octets));
  },
  async start() {
    await driver.start();
    await driver.formNetwork();
    driver.context.allowJoins(0xfe, true);
    report("started");
  },
  async unicast({ address, profile, cluster, payload }) {
    await driver.sendUnicast(bytes(payload), profile, cluster, address, undefined, 1, 1);
  },
  async broadcast({ address, profile, cluster, payload }) {
    await driver.sendBroadcast(bytes(payload), profile, cluster, address, 1, 1);
  },
  async zdo({ address, cluster, payload }) {
    await driver.sendZDO(bytes(payload), address, undefined, cluster);
  },
};

// The stack saves its state to a file in the midst of a join, and reports through setImmediate.
async function cameToRest() {
  const isWork = (resource) => /^(FSReq|CloseReq|Immediate)/.test(resource);
  do await nextTurn();
  while (process.getActiveResourcesInfo().some(isWork));
}

async function main() {
  for await (const line of createInterface({ input: process.stdin })) {
    const request = JSON.parse(line);
    // An action may wait for the radio, whose answer is a later request.
    actions[request.action](request).catch(complain);
    await cameToRest();
    const octets = Buffer.concat(toRadio.splice(0)).toString("hex");
    console.log(JSON.stringify({ octets, reports: reports.splice(0) }));
  }
  process.exit();
}

main();
