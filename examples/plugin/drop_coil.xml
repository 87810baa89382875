<?xml version="1.0" encoding="UTF-8"?>
<!-- No NoiseWhiteningGadget: it would mix the faulty coil into the others. -->
<configuration>
  <version>2</version>
  <stream>
    <gadget><classname>AcquisitionBufferGadget</classname></gadget>
    <gadget>
      <classname>DropCoilGadget</classname>
      <property name="coil" value="2"/>
    </gadget>
    <gadget><classname>CoilCompressionGadget</classname></gadget>
    <gadget><classname>EspiritGadget</classname></gadget>
    <gadget><classname>IterativeReconGadget</classname></gadget>
    <gadget><classname>ImageOutputGadget</classname></gadget>
  </stream>
</configuration>
