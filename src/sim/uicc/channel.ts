import { type ApduLink, type Command, cardFailure, exchange, hex16, INS, Refusal, type Response, SW } from './apdu.js';
import { type Fcp, parseFcp } from './fcp.js';

/** A file in the current directory, or a path from the MF. */
export type FileAddress = number | readonly number[];

const SELECT_BY = { id: 0x00, aid: 0x04, path: 0x08 };
const RETURN_FCP = 0x04;
const ABSOLUTE_RECORD = 0x04;
const LONGEST_READ = 255;
/** READ BINARY has 15 bits for the offset. */
const LARGEST_FILE = 0x8000;
const NOT_THERE: readonly number[] = [SW.noFile, SW.deactivated, SW.invalidated, SW.appletRefused];

function nameOf(file: FileAddress): string {
  return [file].flat().map(hex16).join('/');
}

/** One logical channel to a UICC, and the file commands of TS 102 221 11.1. What the card lacks is undefined. */
export class Channel {
  constructor(
    private readonly link: ApduLink,
    readonly number = 0,
    readonly close: () => Promise<unknown> = async () => {},
  ) {}

  /** 11.1.17. Undefined if the card has no channel to give. */
  static async openLogical(link: ApduLink): Promise<Channel | undefined> {
    const { status, data } = await exchange(link, 0, { ins: INS.manageChannel, p1: 0x00, p2: 0, le: 1 });
    const [number = 0] = data;
    if (status !== SW.ok || number < 1 || number > 19) return undefined;
    return new Channel(link, number, () => exchange(link, 0, { ins: INS.manageChannel, p1: 0x80, p2: number }));
  }

  send(command: Command): Promise<Response> {
    return exchange(this.link, this.number, command);
  }

  /** The start of an AID is enough. */
  selectApplication(aid: Buffer): Promise<Fcp | undefined> {
    return this.selectBy(SELECT_BY.aid, aid, 'an application');
  }

  select(file: FileAddress): Promise<Fcp | undefined> {
    const ids = Buffer.from([file].flat().flatMap((id) => [id >> 8, id & 0xff]));
    return this.selectBy(typeof file === 'number' ? SELECT_BY.id : SELECT_BY.path, ids, `file ${nameOf(file)}`);
  }

  async readTransparent(file: FileAddress): Promise<Buffer | undefined> {
    const fcp = await this.select(file);
    if (!fcp) return undefined;
    if (fcp.size === undefined) return this.read(file, { ins: INS.readBinary, p1: 0, p2: 0, le: 0 });
    const size = Math.min(fcp.size, LARGEST_FILE);
    let content = Buffer.alloc(0);
    while (content.length < size) {
      const offset = content.length;
      const le = Math.min(size - offset, LONGEST_READ);
      const part = await this.read(file, { ins: INS.readBinary, p1: offset >> 8, p2: offset & 0xff, le });
      if (!part?.length) break;
      content = Buffer.concat([content, part]);
    }
    return content;
  }

  async readRecords(file: FileAddress): Promise<Buffer[]> {
    const fcp = await this.select(file);
    if (!fcp) return [];
    if (!fcp.records) throw new Refusal('sim-failure', `The SIM's file ${nameOf(file)} does not hold records`);
    const le = fcp.records.length > LONGEST_READ ? 0 : fcp.records.length;
    const records: Buffer[] = [];
    for (let number = 1; number <= fcp.records.count; number++) {
      const record = await this.read(file, { ins: INS.readRecord, p1: number, p2: ABSOLUTE_RECORD, le });
      if (!record) break;
      records.push(record);
    }
    return records;
  }

  /** Whether a transparent file is there, but closed for want of a PIN. */
  async isLocked(file: FileAddress): Promise<boolean> {
    if (!(await this.select(file))) return false;
    return (await this.send({ ins: INS.readBinary, p1: 0, p2: 0, le: 1 })).status === SW.pinNeeded;
  }

  private async selectBy(p1: number, name: Buffer, what: string): Promise<Fcp | undefined> {
    const { status, data } = await this.send({ ins: INS.select, p1, p2: RETURN_FCP, data: name, le: 0 });
    if (NOT_THERE.includes(status)) return undefined;
    if (status !== SW.ok) throw cardFailure(`Selecting ${what}`, status);
    return parseFcp(data);
  }

  private async read(file: FileAddress, command: Command): Promise<Buffer | undefined> {
    const { status, data } = await this.send(command);
    if (status === SW.ok || status === SW.endOfFile) return data;
    if (status === SW.noRecord || NOT_THERE.includes(status)) return undefined;
    throw cardFailure(`Reading file ${nameOf(file)}`, status);
  }
}
