/** These tests install the package several times, which is too slow for `npm test`. */
export default { files: ['test/package/*.slow.js'], workerThreads: false, timeout: '15m' };
